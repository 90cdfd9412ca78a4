{{- range $role := list "webhook" "controller" }}
{{- $service := get $.Values.service $role }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "x-pdb.metadata" (list $ (include (print "x-pdb." $role "Service") $) dict) | nindent 2 }}
  {{- with $service.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ $service.type }}
  {{- with $service.loadBalancerIP }}
  loadBalancerIP: {{ quote . }}
  {{- end }}
  selector:
    {{- include "x-pdb.selector" $ | nindent 4 }}
  ports:
    # Always 443: x-pdb's values name another port that its chart never used, and peers dial this one.
    - name: {{ if eq $role "webhook" }}webhook{{ else }}state{{ end }}
      port: 443
      targetPort: {{ $role }}
      {{- with $service.nodePort }}
      nodePort: {{ . }}
      {{- end }}
    {{- if eq $role "webhook" }}
    - name: metrics
      port: {{ $.Values.serviceMonitor.service.port }}
      targetPort: metrics
    {{- end }}
{{- end }}
