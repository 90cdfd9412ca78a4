{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "x-pdb.metadata" (list . "" dict) | nindent 2 }}
spec:
  podSelector:
    matchLabels:
      {{- include "x-pdb.selector" . | nindent 6 }}
  # Egress stays open: budgets name probes that the chart cannot know.
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: http }]
    {{- range $port, $value := dict "webhook" "webhookFrom" "controller" "peersFrom" "metrics" "metricsFrom" }}
    - ports: [{ port: {{ $port }} }]
      {{- with get $.Values.networkPolicy $value }}
      from: {{ toJson . }}
      {{- end }}
    {{- end }}
{{- end }}
