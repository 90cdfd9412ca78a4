{{- if (.Values.flowControl | default dict).enabled }}
{{- $name := include "x-pdb.fullname" . }}
# An eviction holds its seat in the API server while it waits for the guard. If the guard's own calls needed
# seats of the same priority level, enough evictions at once would leave none for them.
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: PriorityLevelConfiguration
metadata:
  name: {{ $name }}
  labels:
    {{- include "x-pdb.labels" (list . dict) | nindent 4 }}
spec:
  type: Limited
  limited:
    nominalConcurrencyShares: {{ .Values.flowControl.shares }}
    lendablePercent: 0
    limitResponse:
      type: Queue
      queuing: { queues: 16, handSize: 4, queueLengthLimit: 50 }
---
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: {{ $name }}
  labels:
    {{- include "x-pdb.labels" (list . dict) | nindent 4 }}
spec:
  # Before the built-in schemas for service accounts, of which the first is kube-system's, at 900.
  matchingPrecedence: 850
  priorityLevelConfiguration: { name: {{ $name }} }
  distinguisherMethod: { type: ByNamespace }
  rules:
    - subjects:
        - kind: ServiceAccount
          serviceAccount: { name: {{ include "x-pdb.account" . | quote }}, namespace: {{ include "x-pdb.namespace" . | quote }} }
      resourceRules:
        - { apiGroups: ["*"], resources: ["*"], verbs: ["*"], namespaces: ["*"], clusterScope: true }
      nonResourceRules:
        - { nonResourceURLs: ["*"], verbs: ["*"] }
{{- end }}
