{{- if include "x-pdb.hasOwnPriorityClass" . }}
# While no guard runs, no pod can be deleted. So no workload may preempt a guard, and a guard is the first to get room
# on a node. This is the highest value that Kubernetes allows. Its own two classes are higher, and they preempt.
apiVersion: scheduling.k8s.io/v1
kind: PriorityClass
metadata:
  name: {{ include "x-pdb.priorityClass" . }}
  labels:
    {{- include "x-pdb.labels" (list . dict) | nindent 4 }}
value: 1000000000
# The scheduler preempts pods whatever their budgets say.
preemptionPolicy: Never
description: For the guards of x-pdb, without which no pod can be deleted.
{{- end }}
