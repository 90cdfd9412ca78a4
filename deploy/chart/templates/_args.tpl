{{/* The guard's ports, as YAML. */}}
{{- define "x-pdb.ports" -}}
{{- $controller := .Values.controller }}
{{- /* A private GKE control plane reaches only ports 443 and 10250. On the node's network, 10250 is the kubelet's. */}}
{{- $onGke := and (contains "-gke." .Capabilities.KubeVersion.Version) (not .Values.hostNetwork) }}
webhook: "{{ $controller.webhookPort | default (ternary 10250 9443 $onGke) }}"
controller: "{{ $controller.controllerPort | default 9643 }}"
metrics: "{{ $controller.metricsPort | default 8080 }}"
http: "{{ $controller.healthProbePort | default 8081 }}"
{{- end }}

{{/* The guard's arguments, as a YAML list. A value that is empty or null gives no flag, and so the flag's default. */}}
{{- define "x-pdb.args" -}}
{{- $controller := .Values.controller }}
{{- $log := $controller.log | default dict }}
{{- $ports := include "x-pdb.ports" . | fromYaml -}}
- {{ print "--cluster-id=" ($controller.clusterID | default "" | toString) | quote }}
- {{ print "--remote-endpoints=" ($controller.remoteEndpoints | default list | compact | join ",") | quote }}
- --namespace={{ include "x-pdb.namespace" . }}
- --webhook-certs-dir=/tmp/webhook-cert
- --controller-certs-dir=/tmp/controller-cert
- --webhook-port={{ $ports.webhook }}
- --controller-port={{ $ports.controller }}
- --metrics-bind-address=:{{ $ports.metrics }}
- --health-probe-bind-address=:{{ $ports.http }}
{{- $optional := dict "zap-log-level" $log.level "zap-encoder" $log.encoder }}
{{- $_ := set $optional "default-pacing" $controller.defaultPacing }}
{{- $_ := set $optional "lease-store" $controller.leaseStore }}
{{- $_ := set $optional "collection-delete-timeout" $controller.collectionDeleteTimeout }}
{{- $_ := set $optional "exempt-deletes-by" ($controller.exemptDeletesBy | default list | compact | join ",") }}
{{- $_ := set $optional "allowed-peers" ($controller.allowedPeers | default list | compact | join ",") }}
{{- $_ := set $optional "bind-address" $controller.bindAddress }}
{{- $_ := set $optional "dry-run" $controller.dryRun }}
{{- if ne (toString $controller.leaseStore) "memory" }}
{{- $_ := set $optional "shutdown-delay" $controller.shutdownDelay }}
{{- end }}
{{- range $flag, $value := $optional }}
{{- if $value }}
- {{ printf "--%s=%v" $flag $value | quote }}
{{- end }}
{{- end }}
{{- if not (include "x-pdb.isOn" $controller.wakeControllers) }}
- --wake-controllers=false
{{- end }}
{{- if not (include "x-pdb.isOn" .Values.rbac.patchPods) }}
- --annotate-pods=false
{{- end }}
{{- if .Values.webhook.clientCA.secretName }}
- --webhook-client-ca=/tmp/webhook-client-ca/{{ .Values.webhook.clientCA.key | default "ca.crt" }}
{{- end }}
{{- range $controller.extraArgs }}
- {{ quote . }}
{{- end }}
{{- end }}
