{{/* Says what is missing for cert-manager, or nothing. */}}
{{- define "x-pdb.missingIssuer" -}}
{{- $webhook := .Values.webhook.tls.certManager }}
{{- $controller := .Values.controller.tls.certManager }}
{{- if and (not $webhook.issuerRef) (or $webhook.enabled (and $controller.enabled (not $controller.issuerRef))) -}}
cert-manager has no issuer: set webhook.tls.certManager.issuerRef.name. Without cert-manager, run "x-pdb certs --format=secrets" and use the values that it writes.
{{- end }}
{{- end }}

{{- define "x-pdb.check" -}}
{{- /* A guard without certificates never starts, and its webhook would then stop every pod delete. lookup finds nothing under helm template, which therefore still renders. */}}
{{- if and (include "x-pdb.missingIssuer" .) (lookup "v1" "Namespace" "" "kube-system") }}
{{- fail (include "x-pdb.missingIssuer" .) }}
{{- end }}
{{- if and (eq .Values.controller.leaseStore "memory") (gt (int .Values.replicaCount) 1) }}
{{- fail "controller.leaseStore: memory needs replicaCount: 1, since replicas would not see each other's reservations." }}
{{- end }}
{{- if and (contains "form3tech-oss/x-pdb" .Values.image.repository) (eq .Values.image.registry "ghcr.io") }}
{{- if lookup "v1" "Namespace" "" "kube-system" }}
{{- fail "image.repository names x-pdb's Go image, which does not take this chart's flags. Remove image from your values, or name ours." }}
{{- end }}
{{- end }}
{{- end }}
