{{- include "x-pdb.check" . }}
{{- $controller := .Values.controller }}
{{- /* A private GKE control plane reaches only ports 443 and 10250. On the node's network, 10250 is the kubelet's. */}}
{{- $onGke := and (contains "-gke." .Capabilities.KubeVersion.Version) (not .Values.hostNetwork) }}
{{- $webhookPort := $controller.webhookPort | default (ternary 10250 9443 $onGke) }}
{{- $inMemory := eq $controller.leaseStore "memory" }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "x-pdb.metadata" (list . "" dict) | nindent 2 }}
spec:
  replicas: {{ .Values.replicaCount }}
  strategy:
    {{- if $inMemory }}
    type: Recreate
    rollingUpdate: null
    {{- else }}
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 1
      # On the node's network a new pod may have to wait for an old one's ports.
      maxUnavailable: {{ if .Values.hostNetwork }}1{{ else }}0{{ end }}
    {{- end }}
  selector:
    matchLabels:
      {{- include "x-pdb.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "x-pdb.selector" . | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "x-pdb.account" . | quote }}
      automountServiceAccountToken: {{ not (not .Values.automountServiceAccountToken) }}
      {{- range $field := list "imagePullSecrets" "hostNetwork" "dnsPolicy" "priorityClassName" "nodeSelector" "tolerations" "affinity" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      securityContext:
        {{- toYaml .Values.podSecurityContext | nindent 8 }}
      topologySpreadConstraints:
        {{- with .Values.topologySpreadConstraints }}
        {{- toYaml . | nindent 8 }}
        {{- else }}
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: DoNotSchedule
          nodeTaintsPolicy: Honor
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              {{- include "x-pdb.selector" . | nindent 14 }}
        {{- end }}
      containers:
        - name: x-pdb
          image: {{ include "x-pdb.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [/x-pdb]
          args:
            - {{ print "--cluster-id=" ($controller.clusterID | default "" | toString) | quote }}
            - {{ print "--remote-endpoints=" (join "," $controller.remoteEndpoints) | quote }}
            - --namespace={{ include "x-pdb.namespace" . }}
            - --webhook-certs-dir=/tmp/webhook-cert
            - --controller-certs-dir=/tmp/controller-cert
            - --webhook-port={{ $webhookPort }}
            - --controller-port={{ $controller.controllerPort }}
            - --metrics-bind-address=:{{ $controller.metricsPort }}
            - --health-probe-bind-address=:{{ $controller.healthProbePort }}
            - --zap-log-level={{ $controller.log.level }}
            - --zap-encoder={{ $controller.log.encoder }}
            - --default-pacing={{ $controller.defaultPacing }}
            - --lease-store={{ $controller.leaseStore }}
            - --collection-delete-timeout={{ $controller.collectionDeleteTimeout }}
            {{- if not $inMemory }}
            - --shutdown-delay={{ $controller.shutdownDelay }}
            {{- end }}
            {{- if $controller.dryRun }}
            - --dry-run=true
            {{- end }}
            {{- if eq (toString $controller.wakeControllers) "false" }}
            - --wake-controllers=false
            {{- end }}
            {{- with $controller.exemptDeletesBy }}
            - {{ print "--exempt-deletes-by=" (join "," .) | quote }}
            {{- end }}
            {{- with $controller.allowedPeers }}
            - {{ print "--allowed-peers=" (join "," .) | quote }}
            {{- end }}
            {{- with $controller.bindAddress }}
            - {{ print "--bind-address=" . | quote }}
            {{- end }}
            {{- if .Values.webhook.clientCA.secretName }}
            - --webhook-client-ca=/tmp/webhook-client-ca/{{ .Values.webhook.clientCA.key }}
            {{- end }}
            {{- range $controller.extraArgs }}
            - {{ quote . }}
            {{- end }}
          ports:
            - { name: webhook, containerPort: {{ $webhookPort }} }
            - { name: controller, containerPort: {{ $controller.controllerPort }} }
            - { name: metrics, containerPort: {{ $controller.metricsPort }} }
            - { name: http, containerPort: {{ $controller.healthProbePort }} }
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
          securityContext:
            {{- toYaml .Values.securityContext | nindent 12 }}
          {{- /* With no requests, the guard would be the first pod that a node under pressure evicts. */}}
          resources: {{ .Values.resources | default (dict "requests" (dict "cpu" "100m" "memory" "128Mi")) | toJson }}
          {{- with .Values.env }}
          env: {{ toJson . }}
          {{- end }}
          volumeMounts:
            - { name: webhook-server-cert, mountPath: /tmp/webhook-cert, readOnly: true }
            - { name: controller-cert, mountPath: /tmp/controller-cert, readOnly: true }
            {{- if .Values.webhook.clientCA.secretName }}
            - { name: webhook-client-ca, mountPath: /tmp/webhook-client-ca, readOnly: true }
            {{- end }}
            {{- range .Values.extraVolumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        {{- range $role, $volume := dict "webhook" "webhook-server-cert" "controller" "controller-cert" }}
        {{- $tls := (get $.Values $role).tls }}
        {{- if or $tls.certManager.enabled $tls.cert.enabled }}
        - name: {{ $volume }}
          secret:
            secretName: {{ if $tls.certManager.enabled }}{{ include "x-pdb.fullname" $ }}-{{ $role }}-cert{{ else }}{{ $tls.cert.secretName }}{{ end }}
        {{- end }}
        {{- end }}
        {{- with .Values.webhook.clientCA.secretName }}
        - name: webhook-client-ca
          secret:
            secretName: {{ . }}
        {{- end }}
        {{- range .Values.extraVolumes }}
        - {{ toJson . }}
        {{- end }}
