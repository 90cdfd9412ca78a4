{{- if and (include "x-pdb.isOn" .Values.rbac.patchPods) (include "x-pdb.isOn" (.Values.admissionPolicy | default dict).enabled) }}
{{- $name := print (include "x-pdb.fullname" .) "-annotations-only" }}
# RBAC cannot limit patch to some fields. Without this, the guard's account could run any image with any pod's Secrets.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels:
    {{- include "x-pdb.labels" (list . dict) | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - { apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods] }
  matchConditions:
    - name: is-the-guard
      expression: request.userInfo.username == 'system:serviceaccount:{{ include "x-pdb.namespace" . }}:{{ include "x-pdb.account" . }}'
  variables:
    - name: before
      expression: oldObject.metadata.?annotations.orValue({})
    - name: after
      expression: object.metadata.?annotations.orValue({})
    - name: changed
      expression: >-
        variables.after.filter(key, variables.before[?key] != variables.after[?key]) +
        variables.before.filter(key, !(key in variables.after))
    - name: hints
      expression: "{'karpenter.sh/do-not-disrupt': 'true', 'cluster-autoscaler.kubernetes.io/safe-to-evict': 'false'}"
    # The annotation that lists which hints are the guard's own.
    - name: list
      expression: "'xpdb.form3.tech/autoscaler-hints'"
  validations:
    - message: the guard may not change a pod's spec
      reason: Forbidden
      expression: object.spec == oldObject.spec
    # By exception, so that a field which Kubernetes adds later is covered. The write itself changes managedFields.
    - message: the guard may change nothing of a pod's metadata but annotations
      reason: Forbidden
      expression: >-
        [dyn(object.metadata), dyn(oldObject.metadata)].all(metadata, metadata.all(field,
        field in ['annotations', 'managedFields'] || dyn(object.metadata)[?field] == dyn(oldObject.metadata)[?field]))
    - message: the guard may change only the annotations that are its own
      reason: Forbidden
      expression: >-
        variables.changed.all(key, key in variables.hints ||
        key in ['xpdb.form3.tech/wake', 'xpdb.form3.tech/has-pending-disruption', variables.list])
    # People set these two as well. The guard may add one that is absent, and take back one that it added.
    - message: the guard may not change a hint for autoscalers that is not its own
      reason: Forbidden
      expression: >-
        variables.changed.all(key, !(key in variables.hints) || (key in variables.before
        ? !(key in variables.after) && variables.before[key] == variables.hints[key] &&
        key in variables.before[?variables.list].orValue('').split(',')
        : variables.after[key] == variables.hints[key]))
    - message: the guard may list as its own only the hints that it adds
      reason: Forbidden
      expression: >-
        !(variables.list in variables.changed && variables.list in variables.after) ||
        variables.after[variables.list].split(',').all(key, key in variables.changed && key in variables.after)
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels:
    {{- include "x-pdb.labels" (list . dict) | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
