{{/* Says what is missing for cert-manager, or nothing. */}}
{{- define "x-pdb.missingIssuer" -}}
{{- $webhook := .Values.webhook.tls.certManager }}
{{- $controller := .Values.controller.tls.certManager }}
{{- if and (not $webhook.issuerRef) (or $webhook.enabled (and $controller.enabled (not $controller.issuerRef))) -}}
cert-manager has no issuer: set webhook.tls.certManager.issuerRef.name. Without cert-manager, run "x-pdb certs --format=secrets" and use the values that it writes.
{{- end }}
{{- end }}

{{/* Takes a list: files/flags.yaml, a pattern of it, and a text. Gives nothing unless all of the text matches. */}}
{{- define "x-pdb.matches" -}}
{{- $pattern := index . 1 }}
{{- range $name, $part := (index . 0).parts }}
{{- $pattern = replace (printf "<%s>" $name) (printf "(%s)" $part) $pattern }}
{{- end }}
{{- if mustRegexMatch (printf "^(%s)$" (nospace $pattern)) (index . 2) }}true{{ end }}
{{- end }}

{{/* Takes a list: files/flags.yaml, a flag's name, and its value. */}}
{{- define "x-pdb.checkFlag" -}}
{{- $file := index . 0 }}
{{- $name := index . 1 }}
{{- $flag := get $file.flags $name }}
{{- $value := index . 2 }}
{{- $items := list $value }}
{{- if $flag.isList }}
{{- $items = ternary list (regexSplit "[[:space:]]*,[[:space:]]*" (trim $value) -1) (eq (trim $value) "") }}
{{- end }}
{{- range $item := $items }}
{{- /* Kubernetes puts a variable's value in place of $(NAME), and that is not known here. */}}
{{- $isKnown := not (contains "$(" $item) }}
{{- $isWrong := not (include "x-pdb.matches" (list $file $flag.pattern $item)) }}
{{- if and $flag.except (include "x-pdb.matches" (list $file $flag.except $item)) }}
{{- $isWrong = true }}
{{- end }}
{{- if and $flag.maxSeconds (not $isWrong) }}
{{- $start := toDate "2006-01-02" "2000-01-01" }}
{{- $isWrong = (dateModify $item $start).After (dateModify (printf "%ds" (int $flag.maxSeconds)) $start) }}
{{- end }}
{{- if and $isKnown $isWrong }}
{{- fail (printf "the guard would not start with --%s: %q is not %s." $name $item $flag.wanted) }}
{{- end }}
{{- end }}
{{- end }}

{{/* A guard that exits on its arguments leaves the webhook unanswered. This also covers controller.extraArgs. */}}
{{- define "x-pdb.checkArgs" -}}
{{- $file := .Files.Get "files/flags.yaml" | fromYaml }}
{{- $flags := $file.flags }}
{{- $awaited := "" }}
{{- range $argument := include "x-pdb.args" . | fromYamlArray }}
{{- $parts := splitn "=" 2 $argument }}
{{- $name := regexReplaceAll "^--?" $parts._0 "" }}
{{- if and $awaited (regexMatch "^--?[A-Za-z]" $argument) }}
{{- fail (printf "controller.extraArgs: --%s needs a value." $awaited) }}
{{- else if $awaited }}
{{- include "x-pdb.checkFlag" (list $file $awaited $argument) }}
{{- $awaited = "" }}
{{- else if not (and (hasPrefix "-" $argument) (hasKey $flags $name)) }}
{{- fail (printf "controller.extraArgs: the guard has no flag %q." $parts._0) }}
{{- else if contains "=" $argument }}
{{- include "x-pdb.checkFlag" (list $file $name $parts._1) }}
{{- else if not (get $flags $name).isSwitch }}
{{- $awaited = $name }}
{{- end }}
{{- end }}
{{- if $awaited }}
{{- fail (printf "controller.extraArgs: --%s needs a value." $awaited) }}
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
