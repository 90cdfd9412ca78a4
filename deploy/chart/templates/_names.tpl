{{/* These give the same names as x-pdb's chart does, so that helm upgrade works in place. */}}
{{- define "x-pdb.name" -}}
{{ .Values.nameOverride | default .Chart.Name | trunc 63 | trimSuffix "-" }}
{{- end }}

{{- define "x-pdb.fullname" -}}
{{- $app := .Values.nameOverride | default .Chart.Name }}
{{- $derived := ternary (replace "." "-" .Release.Name) (print .Release.Name "-" $app) (contains $app .Release.Name) }}
{{- .Values.fullnameOverride | default $derived | trunc 63 | trimSuffix "-" }}
{{- end }}

{{- define "x-pdb.namespace" -}}
{{ .Values.namespace | default .Release.Namespace }}
{{- end }}

{{- define "x-pdb.account" -}}
{{ .Values.serviceAccount.name | default (ternary (include "x-pdb.fullname" .) "default" (not (not .Values.serviceAccount.create))) }}
{{- end }}

{{- define "x-pdb.webhookService" -}}
{{ .Values.service.webhook.nameOverride | default (include "x-pdb.fullname" .) }}
{{- end }}

{{- define "x-pdb.controllerService" -}}
{{ .Values.service.controller.nameOverride | default (print (include "x-pdb.fullname" .) "-controller") }}
{{- end }}

{{- define "x-pdb.image" -}}
{{ print (compact (list .Values.image.registry .Values.image.repository) | join "/") ":" (.Values.image.tag | default .Chart.AppVersion | toString) }}
{{- end }}

{{- define "x-pdb.selector" -}}
app.kubernetes.io/name: {{ include "x-pdb.name" . | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes a list: the root context, and more labels. */}}
{{- define "x-pdb.labels" -}}
{{- $root := index . 0 }}
{{- $own := dict "app.kubernetes.io/version" $root.Chart.AppVersion "app.kubernetes.io/managed-by" $root.Release.Service }}
{{- $_ := set $own "helm.sh/chart" (print $root.Chart.Name "-" $root.Chart.Version | replace "+" "_") }}
{{- toYaml (merge (include "x-pdb.selector" $root | fromYaml) $own (index . 1 | default dict) ($root.Values.extraLabels | default dict)) }}
{{- end }}

{{/* Takes a list: the root context, a name (the full name if empty), and more labels. */}}
{{- define "x-pdb.metadata" -}}
{{- $root := index . 0 -}}
name: {{ index . 1 | default (include "x-pdb.fullname" $root) | quote }}
namespace: {{ include "x-pdb.namespace" $root | quote }}
labels:
  {{- include "x-pdb.labels" (list $root (index . 2)) | nindent 2 }}
{{- end }}

{{/* Takes a switch that is on by default. With --reuse-values, one that an earlier release lacked is missing. */}}
{{- define "x-pdb.isOn" -}}
{{ if ne (toString .) "false" }}true{{ end }}
{{- end }}

{{- define "x-pdb.hasOwnPriorityClass" -}}
{{ if not .Values.priorityClassName }}{{ include "x-pdb.isOn" (.Values.priorityClass | default dict).create }}{{ end }}
{{- end }}

{{/* A class's preemption policy is immutable, and up to 0.3.0 the class with the full name preempted. */}}
{{- define "x-pdb.priorityClass" -}}
{{ include "x-pdb.fullname" . }}-non-preempting
{{- end }}

{{/*
Takes whether an old pod may stop before its successor runs. Our pods preempt nothing, so on full nodes a new one has
room only once an old one has gone.
*/}}
{{- define "x-pdb.rollingUpdate" -}}
type: RollingUpdate
rollingUpdate: { maxSurge: 1, maxUnavailable: {{ if . }}1{{ else }}0{{ end }} }
{{- end }}

{{/* Where and with what priority the guard's and the probes' pods run. */}}
{{- define "x-pdb.placement" -}}
{{- $fields := pick .Values "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" }}
{{- if include "x-pdb.hasOwnPriorityClass" . }}
{{- $_ := set $fields "priorityClassName" (include "x-pdb.priorityClass" .) }}
{{- end }}
{{- range $field, $value := $fields }}
{{- if $value }}
{{ $field }}: {{ toJson $value }}
{{- end }}
{{- end }}
{{- end }}
