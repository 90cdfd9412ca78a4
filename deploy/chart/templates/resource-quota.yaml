{{- if .Values.resourceQuota.enabled }}
apiVersion: v1
kind: ResourceQuota
metadata:
  {{- include "x-pdb.metadata" (list . "x-pdb-resource-quota" dict) | nindent 2 }}
spec:
  hard: {{ toJson .Values.resourceQuota.hard }}
  scopeSelector:
    matchExpressions:
      - { scopeName: PriorityClass, operator: In, values: [system-cluster-critical] }
{{- end }}
