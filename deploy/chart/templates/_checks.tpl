{{/* Says what is missing for cert-manager, or nothing. */}}
{{- define "x-pdb.missingIssuer" -}}
{{- $webhook := .Values.webhook.tls.certManager }}
{{- $controller := .Values.controller.tls.certManager }}
{{- if and (not $webhook.issuerRef) (or $webhook.enabled (and $controller.enabled (not $controller.issuerRef))) -}}
cert-manager has no issuer: set webhook.tls.certManager.issuerRef.name. Without cert-manager, run "x-pdb certs --format=secrets" and use the values that it writes.
{{- end }}
{{- end }}

{{- define "x-pdb.check" -}}
{{- /* A plain helm template knows no cluster, and still renders. Under Argo CD lookup finds nothing either, but the cluster's kinds are passed in. */}}
{{- $isInstall := or (.Capabilities.APIVersions.Has "apps/v1/Deployment") (lookup "v1" "Namespace" "" "kube-system") }}
{{- /* A guard without certificates never starts, and its webhook would then stop every pod delete. */}}
{{- if and (include "x-pdb.missingIssuer" .) $isInstall }}
{{- fail (include "x-pdb.missingIssuer" .) }}
{{- end }}
{{- if and (eq .Values.controller.leaseStore "memory") (gt (int .Values.replicaCount) 1) }}
{{- fail "controller.leaseStore: memory needs replicaCount: 1, since replicas would not see each other's reservations." }}
{{- end }}
{{- if and (contains "form3tech-oss/x-pdb" .Values.image.repository) (eq .Values.image.registry "ghcr.io") }}
{{- if $isInstall }}
{{- fail "image.repository names x-pdb's Go image, which does not take this chart's flags. Remove image from your values, or name ours." }}
{{- end }}
{{- end }}
{{- end }}
