{{- include "x-pdb.check" . }}
{{- $controller := .Values.controller }}
{{- $inMemory := eq (toString $controller.leaseStore) "memory" }}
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
    {{- /* On the node's network a new pod may also have to wait for an old one's ports. */}}
    {{- include "x-pdb.rollingUpdate" (or .Values.hostNetwork (gt (int .Values.replicaCount) 1)) | nindent 4 }}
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
      {{- include "x-pdb.placement" . | trim | nindent 6 }}
      {{- with .Values.affinity }}
      affinity: {{ toJson . }}
      {{- end }}
      {{- $dnsPolicy := .Values.dnsPolicy | default "ClusterFirst" }}
      {{- if .Values.hostNetwork }}
      hostNetwork: true
      {{- /* On the node's network, Kubernetes takes ClusterFirst to mean the node's DNS, which knows no Service. */}}
      {{- $dnsPolicy = ternary "ClusterFirstWithHostNet" $dnsPolicy (eq $dnsPolicy "ClusterFirst") }}
      {{- end }}
      dnsPolicy: {{ $dnsPolicy }}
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
            {{- include "x-pdb.args" . | nindent 12 }}
          ports:
            {{- range $name, $port := include "x-pdb.ports" . | fromYaml }}
            - { name: {{ $name }}, containerPort: {{ $port }} }
            {{- end }}
          # So that the pod's status, and with it x-pdb doctor, has the line that says why a guard exited.
          terminationMessagePolicy: FallbackToLogsOnError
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
