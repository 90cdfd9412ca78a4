{{- if .Values.webhook.enabled }}
{{- $webhook := .Values.webhook }}
{{- $name := include "x-pdb.fullname" . }}
{{- $namespace := include "x-pdb.namespace" . }}
{{- $groups := list (dict "suffix" "" "policy" $webhook.failurePolicy "operator" "NotIn") }}
{{- if $webhook.failOpenNamespaces }}
{{- $groups = append $groups (dict "suffix" "-fail-open" "policy" "Ignore" "operator" "In") }}
{{- end }}
{{- $hooks := list "deletion" "eviction" }}
{{- if include "x-pdb.isOn" $webhook.guardInPlaceRestarts }}
{{- $hooks = append $hooks "restart" }}
{{- end }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingWebhookConfiguration
metadata:
  name: {{ $name }}-pod-deletion-validation
  labels:
    {{- /* The emergency command selects by this label, which no value changes. */}}
    {{- include "x-pdb.labels" (list . (dict "xpdb.form3.tech/component" "webhook")) | nindent 4 }}
  annotations:
    # Otherwise AKS edits the namespaceSelector, and the next upgrade conflicts with it.
    admissions.enforcer/disabled: "true"
  {{- if $webhook.tls.certManager.enabled }}
    cert-manager.io/inject-ca-from{{ if $webhook.tls.certManager.injectFromSecret }}-secret{{ end }}: {{ $namespace }}/{{ $name }}-webhook-cert
  {{- end }}
webhooks:
  {{- range $group := $groups }}
  {{- $selector := deepCopy ($webhook.namespaceSelector | default dict) }}
  {{- with $webhook.failOpenNamespaces }}
  {{- $term := dict "key" "kubernetes.io/metadata.name" "operator" $group.operator "values" . }}
  {{- $_ := set $selector "matchExpressions" (append ($selector.matchExpressions | default list) $term) }}
  {{- end }}
  {{- range $hook := $hooks }}
  - name: {{ $hook }}{{ $group.suffix }}.x-pdb.form3.tech
    admissionReviewVersions: [v1]
    sideEffects: NoneOnDryRun
    failurePolicy: {{ $group.policy }}
    timeoutSeconds: {{ $webhook.timeoutSeconds }}
    namespaceSelector: {{ toJson $selector }}
    clientConfig:
      service: { name: {{ include "x-pdb.webhookService" $ | quote }}, namespace: {{ quote $namespace }}, path: /validate }
      {{- if and $webhook.tls.cert.enabled $webhook.tls.cert.caBundle }}
      caBundle: {{ quote $webhook.tls.cert.caBundle }}
      {{- end }}
    {{- if ne $hook "eviction" }}
    rules:
      {{- if eq $hook "deletion" }}
      - { apiGroups: [""], apiVersions: [v1], operations: [DELETE], resources: [pods] }
      {{- else }}
      - { apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods, pods/resize] }
      {{- end }}
    # The guard would allow all of these, and they must go on while it is down.
    matchConditions:
      {{- if eq $hook "restart" }}
      # Containers can be neither added nor reordered, so each is compared with the old one of its name. One
      # with no limit of its own runs under the pod's. A deadline can only be lowered.
      - name: restarts-a-container
        expression: >-
          {{- range $index, $list := list "containers" "initContainers" }}
          {{ if $index }}|| {{ end }}(has(object.spec.{{ $list }}) && has(oldObject.spec.{{ $list }}) && object.spec.{{ $list }}.exists(c,
          {{- if $index }} has(c.restartPolicy) && c.restartPolicy == 'Always' &&{{ end }}
          oldObject.spec.{{ $list }}.exists(o, o.name == c.name && (o.image != c.image ||
          (has(c.resizePolicy) && c.resizePolicy.exists(p, p.restartPolicy == 'RestartContainer' &&
          (c.?resources.?requests[?p.resourceName] != o.?resources.?requests[?p.resourceName] ||
          c.?resources.?limits[?p.resourceName].or(object.spec.?resources.?limits[?p.resourceName]) !=
          o.?resources.?limits[?p.resourceName].or(oldObject.spec.?resources.?limits[?p.resourceName]))))))))
          {{- end }}
          || object.spec.?activeDeadlineSeconds != oldObject.spec.?activeDeadlineSeconds
      {{- end }}
      - name: not-our-own-pod
        expression: >-
          !(has(request.namespace) && request.namespace == '{{ $namespace }}' &&
          has(oldObject.metadata) && has(oldObject.metadata.labels) &&
          'app.kubernetes.io/name' in oldObject.metadata.labels &&
          oldObject.metadata.labels['app.kubernetes.io/name'] == '{{ include "x-pdb.name" $ }}' &&
          'app.kubernetes.io/instance' in oldObject.metadata.labels &&
          oldObject.metadata.labels['app.kubernetes.io/instance'] == '{{ $.Release.Name }}')
      - name: not-terminating
        expression: >-
          !(has(oldObject.metadata) && has(oldObject.metadata.deletionTimestamp))
      - name: not-a-mirror-pod
        expression: >-
          !(has(oldObject.metadata) && has(oldObject.metadata.annotations) &&
          'kubernetes.io/config.mirror' in oldObject.metadata.annotations)
      - name: not-an-involuntary-disruption
        expression: >-
          !(has(oldObject.status) && has(oldObject.status.conditions) &&
          oldObject.status.conditions.exists(c,
          has(c.type) && c.type == 'DisruptionTarget' && has(c.status) && c.status == 'True' &&
          !(has(c.reason) && c.reason == 'EvictionByEvictionAPI')))
    {{- else }}
    rules:
      - { apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods/eviction] }
    # An eviction carries no pod, so ours are known by name. Kubernetes cuts a pod's prefix at 58 characters.
    matchConditions:
      - name: not-our-own-pod
        expression: >-
          !(has(request.namespace) && request.namespace == '{{ $namespace }}' && has(request.name) &&
          {{- if le (len $name) 46 }}
          request.name.matches('^{{ replace "." "[.]" $name }}-[a-z0-9]{1,10}-[a-z0-9]{5}$'))
          {{- else }}
          request.name.startsWith('{{ print $name "-" | trunc 58 }}'))
          {{- end }}
    {{- end }}
  {{- end }}
  {{- end }}
{{- end }}
