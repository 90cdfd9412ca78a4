{{- $webhook := .Values.webhook.tls.certManager }}
{{- range $role := list "webhook" "controller" }}
{{- $own := (get $.Values $role).tls.certManager }}
{{- if $own.enabled }}
{{- $name := printf "%s-%s-cert" (include "x-pdb.fullname" $) $role }}
{{- $host := printf "%s.%s.svc" (include (print "x-pdb." $role "Service") $) (include "x-pdb.namespace" $) }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "x-pdb.metadata" (list $ $name dict) | nindent 2 }}
spec:
  secretName: {{ $name }}
  {{- with $own.issuerRef | default $webhook.issuerRef }}
  issuerRef: {{ toJson . }}
  {{- else }}
  # MISSING: {{ include "x-pdb.missingIssuer" $ }}
  issuerRef: {}
  {{- end }}
  duration: {{ $own.duration | default $webhook.duration }}
  renewBefore: {{ $own.renewBefore | default $webhook.renewBefore }}
  privateKey: { algorithm: RSA, encoding: PKCS1, size: 2048 }
  {{- if or $own.dnsNames $own.ipAddresses }}
  dnsNames: {{ toJson ($own.dnsNames | default list) }}
  ipAddresses: {{ toJson ($own.ipAddresses | default list) }}
  {{- else }}
  dnsNames: [{{ $host }}, {{ $host }}.cluster.local]
  {{- end }}
  {{- if eq $role "controller" }}
  usages: [digital signature, key encipherment, server auth, client auth]
  {{- end }}
  {{- if $own.injectFromSecret }}
  secretTemplate:
    annotations:
      cert-manager.io/allow-direct-injection: "true"
  {{- end }}
{{- end }}
{{- end }}
