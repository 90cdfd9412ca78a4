{{- $controller := .Values.controller.tls.certManager }}
{{- $webhook := .Values.webhook.tls.certManager }}
{{- range $probe := .Values.probes }}
{{- $name := printf "%s-probe-%s" (include "x-pdb.fullname" $) $probe.name }}
{{- if gt (len $name) 63 }}
{{- fail (printf "the probe's Service would be called %s, which is longer than 63 characters." $name) }}
{{- end }}
{{- $namespace := include "x-pdb.namespace" $ }}
{{- /* Not the guard's labels, or its Services would send reviews here. */}}
{{- $selector := dict "app.kubernetes.io/name" "x-pdb-probe" "app.kubernetes.io/instance" $.Release.Name "xpdb.form3.tech/probe" $probe.name }}
{{- $isIssued := and $controller.enabled (not $probe.tlsSecret) }}
{{- $secret := $probe.tlsSecret | default (ternary (print $name "-cert") (print $probe.name "-tls") (not (not $isIssued))) }}
{{- $secrets := dict "certs" $secret }}
{{- range $volume, $value := dict "token" "bearerTokenSecret" "ca" "caSecret" "password" "passwordSecret" }}
{{- with get $probe $value }}{{ $_ := set $secrets $volume .name }}{{ end }}
{{- end }}
{{- range $index, $header := $probe.headers }}
{{- $_ := set $secrets (print "header-" $index) $header.secret.name }}
{{- end }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "x-pdb.metadata" (list $ $name dict) | nindent 2 }}
spec:
  {{- $replicas := $probe.replicas | default 2 }}
  replicas: {{ $replicas }}
  strategy:
    {{- include "x-pdb.rollingUpdate" (gt (int $replicas) 1) | nindent 4 }}
  selector:
    matchLabels: {{ toJson $selector }}
  template:
    metadata:
      labels: {{ toJson $selector }}
    spec:
      automountServiceAccountToken: false
      {{- include "x-pdb.placement" $ | trim | nindent 6 }}
      securityContext: {{ toJson $.Values.podSecurityContext }}
      topologySpreadConstraints:
        - { topologyKey: kubernetes.io/hostname, maxSkew: 1, whenUnsatisfiable: ScheduleAnyway, labelSelector: { matchLabels: {{ toJson $selector }} } }
      containers:
        - name: probe
          image: {{ include "x-pdb.image" $ | quote }}
          imagePullPolicy: {{ $.Values.image.pullPolicy }}
          args:
            - probe
            - --certs-dir=/tmp/certs
            - --require-client-certificate
            {{- range $flag := list "prometheus" "query" "http" "timeout" "username" }}
            {{- /* Kubernetes halves each $$ in an argument, and would take $(...) for a variable. */}}
            {{- with get $probe $flag }}
            - {{ printf "--%s=%s" $flag . | replace "$" "$$" | quote }}
            {{- end }}
            {{- end }}
            {{- with $probe.bearerTokenSecret }}
            - --bearer-token-file=/tmp/token/{{ .key | default "token" }}
            {{- end }}
            {{- with $probe.passwordSecret }}
            - --password-file=/tmp/password/{{ .key | default "password" }}
            {{- end }}
            {{- range $index, $header := $probe.headers }}
            - --header-file={{ $header.name }}=/tmp/header-{{ $index }}/{{ $header.secret.key | default $header.name }}
            {{- end }}
            {{- with $probe.caSecret }}
            - --ca-file=/tmp/ca/{{ .key | default "ca.crt" }}
            {{- end }}
          ports:
            - { name: probe, containerPort: 9644 }
            - { name: metrics, containerPort: 8080 }
            - { name: http, containerPort: 8081 }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
          securityContext: {{ toJson $.Values.securityContext }}
          resources: {{ $probe.resources | default (dict "requests" (dict "cpu" "10m" "memory" "64Mi")) | toJson }}
          volumeMounts:
            {{- range $volume, $_ := $secrets }}
            - { name: {{ $volume }}, mountPath: /tmp/{{ $volume }}, readOnly: true }
            {{- end }}
      volumes:
        {{- range $volume, $source := $secrets }}
        - { name: {{ $volume }}, secret: { secretName: {{ quote $source }} } }
        {{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "x-pdb.metadata" (list $ $name dict) | nindent 2 }}
spec:
  selector: {{ toJson $selector }}
  ports:
    - { name: probe, port: 443, targetPort: probe }
    - { name: metrics, port: {{ $.Values.serviceMonitor.service.port }}, targetPort: metrics }
{{- if $isIssued }}
---
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  {{- include "x-pdb.metadata" (list $ $secret dict) | nindent 2 }}
spec:
  secretName: {{ $secret }}
  issuerRef: {{ toJson ($controller.issuerRef | default $webhook.issuerRef) }}
  duration: {{ $controller.duration | default $webhook.duration }}
  renewBefore: {{ $controller.renewBefore | default $webhook.renewBefore }}
  dnsNames: [{{ $name }}.{{ $namespace }}.svc, {{ $name }}.{{ $namespace }}.svc.cluster.local]
{{- end }}
{{- end }}
