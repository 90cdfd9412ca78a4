{{- $name := include "x-pdb.fullname" . }}
{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "x-pdb.metadata" (list . (include "x-pdb.account" .) dict) | nindent 2 }}
  {{- with .Values.serviceAccount.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
{{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}-role
  labels:
    {{- include "x-pdb.labels" (list . dict) | nindent 4 }}
rules:
  - { apiGroups: [""], resources: [pods], verbs: [get, list, watch] }
  {{- if include "x-pdb.isOn" .Values.rbac.patchPods }}
  # For annotations: for pre-activities, to wake a controller, and as hints. The admission policy allows nothing else.
  - { apiGroups: [""], resources: [pods], verbs: [patch] }
  {{- end }}
  - { apiGroups: [""], resources: [namespaces, replicationcontrollers], verbs: [get, list, watch] }
  # Nodes are listed and watched only while a budget has withinOneDomain, or its pods are due hints for autoscalers.
  - { apiGroups: [""], resources: [nodes], verbs: [get, list, watch] }
  - { apiGroups: [""], resources: [events], verbs: [create, patch] }
  - { apiGroups: [apps], resources: [deployments, replicasets, statefulsets, daemonsets], verbs: [get, list, watch] }
  - { apiGroups: [batch], resources: [jobs], verbs: [get] }
  # The scale of a custom owner holds only numbers and a selector.
  - { apiGroups: ["*"], resources: ["*/scale"], verbs: [get] }
  - { apiGroups: [policy], resources: [poddisruptionbudgets], verbs: [list, watch] }
  - { apiGroups: [x-pdb.form3.tech], resources: [xpoddisruptionbudgets], verbs: [list, watch] }
  - { apiGroups: [x-pdb.form3.tech], resources: [xpoddisruptionbudgets/status], verbs: [patch] }
  {{- range .Values.rbac.extraRules }}
  - {{ toJson . }}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}-rolebinding
  labels:
    {{- include "x-pdb.labels" (list . dict) | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}-role }
subjects:
  - { kind: ServiceAccount, name: {{ include "x-pdb.account" . | quote }}, namespace: {{ include "x-pdb.namespace" . | quote }} }
{{- if ne (toString .Values.controller.leaseStore) "memory" }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "x-pdb.metadata" (list . (print $name "-leases") dict) | nindent 2 }}
rules:
  - { apiGroups: [coordination.k8s.io], resources: [leases], verbs: [get, list, watch, create, update, delete] }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "x-pdb.metadata" (list . (print $name "-leases") dict) | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-leases }
subjects:
  - { kind: ServiceAccount, name: {{ include "x-pdb.account" . | quote }}, namespace: {{ include "x-pdb.namespace" . | quote }} }
{{- end }}
