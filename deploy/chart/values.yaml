# values.schema.json describes each value, and the manual has it as a table.

namespace: ""
nameOverride: ""
fullnameOverride: ""
replicaCount: 2

image:
  registry: ghcr.io
  # A released chart has its own image here. From a checkout, name the one that you built.
  repository: x-pdb
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

controller:
  clusterID: ""
  remoteEndpoints: []
  allowedPeers: []
  dryRun: false
  defaultPacing: Parallel
  wakeControllers: true
  exemptDeletesBy: []
  leaseStore: kubernetes
  collectionDeleteTimeout: 60s
  shutdownDelay: 5s
  bindAddress: ""
  controllerPort: 9643
  webhookPort: null
  healthProbePort: 8081
  metricsPort: 8080
  log:
    level: info
    encoder: json
  extraArgs: []
  tls:
    cert:
      enabled: false
      secretName: x-pdb-controller-tls
      caBundle: ""
    certManager:
      enabled: true
      issuerRef: {}
      dnsNames: []
      ipAddresses: []
      duration: ""
      renewBefore: ""

webhook:
  enabled: true
  timeoutSeconds: 10
  failurePolicy: Fail
  guardInPlaceRestarts: true
  failOpenNamespaces: [kube-system]
  namespaceSelector: {}
  clientCA:
    secretName: ""
    key: ca.crt
  tls:
    cert:
      enabled: false
      secretName: x-pdb-webhook-tls
      caBundle: ""
    certManager:
      enabled: true
      issuerRef: {}
      duration: 2000h
      renewBefore: 1000h
      injectFromSecret: false

service:
  webhook:
    nameOverride: ""
    annotations: {}
    type: ClusterIP
    port: 443
    loadBalancerIP: ""
    nodePort: ""
  controller:
    nameOverride: ""
    annotations: {}
    type: ClusterIP
    port: 443
    loadBalancerIP: ""
    nodePort: ""

probes: []

rbac:
  patchPods: true
  aggregateRoles: true
  extraRules: []
admissionPolicy:
  enabled: true
serviceAccount:
  create: true
  name: ""
  annotations: {}
automountServiceAccountToken: true

podSecurityContext:
  runAsNonRoot: true
  seccompProfile:
    type: RuntimeDefault
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities:
    drop: [ALL]

resources: {}
env: []
hostNetwork: false
dnsPolicy: ClusterFirst
priorityClassName: ""
priorityClass:
  create: true
podAnnotations: {}
extraLabels: {}
extraVolumes: []
extraVolumeMounts: []
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []

flowControl:
  enabled: true
  shares: 20
podDisruptionBudget:
  enabled: true
  minAvailable: 1
resourceQuota:
  enabled: false
  hard:
    pods: 10
networkPolicy:
  enabled: false
  webhookFrom: []
  peersFrom: []
  metricsFrom: []

serviceMonitor:
  enabled: false
  service:
    port: 8080
  labels: {}
  interval: 60s
  scrapeTimeout: 10s
  path: /metrics
  honorLabels: true
  metricRelabelings: []
  relabelings: []
prometheusRule:
  enabled: false
  labels: {}
grafanaDashboard:
  enabled: false
  labels:
    grafana_dashboard: "1"
