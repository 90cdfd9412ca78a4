{{- if include "x-pdb.isOn" .Values.rbac.aggregateRoles }}
{{- /* Kubernetes itself adds all of view to edit, and all of edit to admin. Only the guard writes a status. */}}
{{- $verbs := dict "view" (list "get" "list" "watch") "edit" (list "create" "update" "patch" "delete" "deletecollection") }}
{{- range $role, $own := $verbs }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "x-pdb.fullname" $ }}-{{ $role }}
  labels:
    {{- include "x-pdb.labels" (list $ (dict (print "rbac.authorization.k8s.io/aggregate-to-" $role) "true")) | nindent 4 }}
rules:
  - { apiGroups: [x-pdb.form3.tech], resources: [xpoddisruptionbudgets], verbs: {{ toJson $own }} }
{{- end }}
{{- end }}
