{{- if .Values.serviceMonitor.enabled }}
{{- $monitor := .Values.serviceMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "x-pdb.metadata" (list . "" $monitor.labels) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "x-pdb.selector" . | nindent 6 }}
  endpoints:
    - port: metrics
      honorLabels: {{ not (not $monitor.honorLabels) }}
      {{- range $field := list "path" "interval" "scrapeTimeout" "metricRelabelings" "relabelings" }}
      {{- with get $monitor $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
{{- end }}
{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "x-pdb.metadata" (list . "" .Values.prometheusRule.labels) | nindent 2 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.grafanaDashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "x-pdb.metadata" (list . (print (include "x-pdb.fullname" .) "-dashboard") .Values.grafanaDashboard.labels) | nindent 2 }}
data:
  x-pdb.json: |
    {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
