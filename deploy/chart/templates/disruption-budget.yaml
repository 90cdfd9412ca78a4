{{- if and .Values.podDisruptionBudget.enabled (ne .Values.controller.leaseStore "memory") }}
{{- $limits := .Values.podDisruptionBudget }}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "x-pdb.metadata" (list . "" dict) | nindent 2 }}
spec:
  {{- if not (kindIs "invalid" $limits.maxUnavailable) }}
  maxUnavailable: {{ $limits.maxUnavailable }}
  {{- else }}
  minAvailable: {{ ternary 1 $limits.minAvailable (kindIs "invalid" $limits.minAvailable) }}
  {{- end }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "x-pdb.selector" . | nindent 6 }}
{{- end }}
