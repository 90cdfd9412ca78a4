{{- if include "x-pdb.hasOwnPriorityClass" . }}
# While no guard runs, no pod can be deleted to make room for one. So a guard must outrank every workload. This is
# the highest value that Kubernetes allows. Its own two classes are higher, but GKE admits them only under a quota.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: {{ include "x-pdb.fullname" . }}
  labels:
    {{- include "x-pdb.labels" (list . dict) | nindent 4 }}
value: 1000000000
description: For the guards of x-pdb, without which no pod can be deleted.
{{- end }}
