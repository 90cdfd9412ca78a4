{{/* Says what is missing for cert-manager, or nothing. */}}
{{- define "x-pdb.missingIssuer" -}}
{{- $webhook := .Values.webhook.tls.certManager }}
{{- $controller := .Values.controller.tls.certManager }}
{{- if and (not $webhook.issuerRef) (or $webhook.enabled (and $controller.enabled (not $controller.issuerRef))) -}}
cert-manager has no issuer: set webhook.tls.certManager.issuerRef.name. Without cert-manager, run "x-pdb certs --format=secrets" and use the values that it writes.
{{- end }}
{{- end }}

{{/* A guard that exits on its arguments leaves the webhook unanswered. values.schema.json checks the other values. */}}
{{- define "x-pdb.checkArgs" -}}
{{- $flags := (.Files.Get "files/flags.yaml" | fromYaml).flags }}
{{- range .Values.controller.extraArgs }}
{{- $flag := regexFind "^--?[A-Za-z][^=]*" . }}
{{- if and $flag (not (has (trimAll "-" $flag) $flags)) }}
{{- fail (printf "controller.extraArgs: the guard has no flag %q." $flag) }}
{{- end }}
{{- end }}
{{- $ports := include "x-pdb.ports" . | fromYaml | values }}
{{- if ne (len $ports) (len (uniq $ports)) }}
{{- fail (printf "the guard's four ports must differ, and they are %s." ($ports | sortAlpha | join ", ")) }}
{{- end }}
{{- end }}

{{- define "x-pdb.check" -}}
{{- include "x-pdb.checkArgs" . }}
{{- /* A plain helm template knows no cluster, and still renders. Under Argo CD lookup finds nothing either, but the cluster's kinds are passed in. */}}
{{- $isInstall := or (.Capabilities.APIVersions.Has "apps/v1/Deployment") (lookup "v1" "Namespace" "" "kube-system") }}
{{- /* A guard without certificates never starts, and its webhook would then stop every pod delete. */}}
{{- if and (include "x-pdb.missingIssuer" .) $isInstall }}
{{- fail (include "x-pdb.missingIssuer" .) }}
{{- end }}
{{- if and (eq (toString .Values.controller.leaseStore) "memory") (gt (int .Values.replicaCount) 1) }}
{{- fail "controller.leaseStore: memory needs replicaCount: 1, since replicas would not see each other's reservations." }}
{{- end }}
{{- if and (contains "form3tech-oss/x-pdb" .Values.image.repository) (eq .Values.image.registry "ghcr.io") }}
{{- if $isInstall }}
{{- fail "image.repository names x-pdb's Go image, which does not take this chart's flags. Remove image from your values, or name ours." }}
{{- end }}
{{- end }}
{{- end }}
