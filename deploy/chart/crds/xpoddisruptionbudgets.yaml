apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: xpoddisruptionbudgets.x-pdb.form3.tech
spec:
  group: x-pdb.form3.tech
  scope: Namespaced
  names:
    kind: XPodDisruptionBudget
    listKind: XPodDisruptionBudgetList
    plural: xpoddisruptionbudgets
    singular: xpoddisruptionbudget
    shortNames: [xpdb]
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - { name: Min available, type: string, jsonPath: .spec.minAvailable }
        - { name: Max unavailable, type: string, jsonPath: .spec.maxUnavailable }
        - { name: Healthy, type: integer, jsonPath: .status.currentHealthy }
        - { name: Expected, type: integer, jsonPath: .status.expectedPods }
        - { name: Allowed disruptions, type: integer, jsonPath: .status.disruptionsAllowed }
        - { name: Status, type: string, jsonPath: '.status.conditions[?(@.type=="DisruptionAllowed")].reason' }
        - { name: Age, type: date, jsonPath: .metadata.creationTimestamp }
        - { name: In flight, type: integer, priority: 1, jsonPath: .status.disruptionsInFlight }
        - { name: Pacing, type: string, priority: 1, jsonPath: .status.pacing }
        - { name: Enforcement, type: string, priority: 1, jsonPath: .spec.enforcement }
      schema:
        openAPIV3Schema:
          type: object
          description: >-
            Limits how many pods of a workload are evicted or deleted at once, counted over several
            clusters. Create the same budget in each of them.
          properties:
            apiVersion: { type: string }
            kind: { type: string }
            metadata: { type: object }
            spec:
              type: object
              description: Which pods the budget covers, and how many of them the fleet can spare.
              x-kubernetes-validations:
                - rule: >-
                    !(has(self.minAvailable) && has(self.maxUnavailable)) ||
                    (oldSelf.hasValue() && has(oldSelf.value().minAvailable) && has(oldSelf.value().maxUnavailable))
                  optionalOldSelf: true
                  message: set only one of minAvailable and maxUnavailable
                - rule: "!has(self.withinOneCluster) || has(self.minAvailable) || has(self.maxUnavailable)"
                  message: withinOneCluster needs minAvailable or maxUnavailable beside it
              properties:
                selector:
                  type: object
                  description: >-
                    The pods to count, in this namespace of every cluster. Empty or absent selects the
                    whole namespace.
                  x-kubernetes-map-type: atomic
                  properties:
                    matchLabels:
                      type: object
                      description: Labels that a pod must all have.
                      additionalProperties: { type: string }
                    matchExpressions:
                      type: array
                      description: Conditions on labels that a pod must all meet.
                      x-kubernetes-list-type: atomic
                      items:
                        type: object
                        required: [key, operator]
                        properties:
                          key:
                            type: string
                            description: The label to test.
                          operator:
                            type: string
                            description: How to test it.
                            enum: [In, NotIn, Exists, DoesNotExist]
                          values:
                            type: array
                            description: Required for In and NotIn, and empty otherwise.
                            x-kubernetes-list-type: atomic
                            items: { type: string }
                minAvailable:
                  description: >-
                    How many pods must stay healthy over all clusters: a number, or a percentage of the
                    expected pods, rounded up. Excludes maxUnavailable.
                  x-kubernetes-int-or-string: true
                  anyOf: [{ type: integer }, { type: string }]
                  minimum: 0
                  pattern: ^(100|0?[0-9]{1,2})%$
                maxUnavailable:
                  description: >-
                    How many of the expected pods may be unhealthy over all clusters: a number, or a
                    percentage, rounded up. Excludes minAvailable, and wins in an object stored with both.
                  x-kubernetes-int-or-string: true
                  anyOf: [{ type: integer }, { type: string }]
                  minimum: 0
                  pattern: ^(100|0?[0-9]{1,2})%$
                groupBy:
                  type: array
                  description: >-
                    Label keys. The pods that have the same values for them, or lack the same ones, are a group,
                    and the limits, the pacing and expectedPods apply to each group by itself.
                  maxItems: 8
                  x-kubernetes-list-type: set
                  items:
                    type: string
                    maxLength: 317
                    pattern: ^([a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$
                withinOneCluster:
                  type: object
                  description: A second way for a pod to pass, while every other cluster has all its expected pods healthy.
                  required: [maxUnavailable]
                  properties:
                    maxUnavailable:
                      description: >-
                        How many of this cluster's expected pods may then be unhealthy: a number, or a percentage
                        of them, rounded up.
                      x-kubernetes-int-or-string: true
                      anyOf: [{ type: integer }, { type: string }]
                      minimum: 0
                      pattern: ^(100|0?[0-9]{1,2})%$
                minReadySeconds:
                  type: integer
                  format: int32
                  minimum: 0
                  description: How long a pod must have been Ready before it counts as healthy, in every cluster.
                autoscalerHints:
                  type: boolean
                  description: After about 30 seconds without room, marks the pods so that Karpenter and the Cluster Autoscaler pick other nodes. Off by default.
                suspend:
                  type: boolean
                  description: Lets every disruption in this cluster through. Other clusters still count these pods.
                probe:
                  type: object
                  description: A server of the workload's that is asked last, once the budget has room.
                  properties:
                    endpoint:
                      type: string
                      description: The host:port of a DisruptionProbeService. The port defaults to 443.
                    enabled:
                      type: boolean
                      description: Set it to false to stop asking the probe.
                pacing:
                  type: string
                  enum: [Serial, Parallel]
                  description: >-
                    Serial admits one disruption every 5 seconds over the fleet. Parallel admits as many at
                    once as there is room for. Defaults to the guard's --default-pacing. A probe forces Serial.
                unreachablePeerPolicy:
                  type: string
                  enum: [Block, CountAsDown]
                  description: >-
                    Block, the default, refuses while any cluster cannot be counted. CountAsDown counts none
                    of that cluster's pods as healthy and decides on the rest; it needs an integer minAvailable.
                unhealthyPodEvictionPolicy:
                  type: string
                  enum: [IfHealthyBudget, AlwaysAllow]
                  description: >-
                    For running pods that are not Ready. IfHealthyBudget, the default, lets them go only while
                    enough other pods are healthy. AlwaysAllow lets them go regardless.
                enforcement:
                  type: string
                  enum: [Enforce, Warn]
                  description: >-
                    Enforce is the default. Warn allows everything, and reports what it would have refused
                    as a warning, an event and a metric.
                expectedPods:
                  type: integer
                  format: int32
                  minimum: 0
                  description: >-
                    How many pods the selector should match in this cluster. It takes the place of the owners'
                    members here, and may differ between clusters.
                forgetMissingAfterSeconds:
                  type: integer
                  format: int32
                  minimum: 0
                  description: >-
                    How long a member that no scale asks for stays expected after it has failed or gone,
                    if no newer pod takes its place. Defaults to 900.
            status:
              type: object
              description: The fleet's counts, for display. No verdict rests on it.
              properties:
                observedGeneration:
                  type: integer
                  format: int64
                  description: The generation of the spec that this status is for.
                expectedPods:
                  type: integer
                  description: Pods that should exist, over all reachable clusters.
                currentHealthy:
                  type: integer
                  description: Pods that are Ready and not about to go, over all reachable clusters.
                desiredHealthy:
                  type: integer
                  description: Pods that must stay healthy.
                disruptionsAllowed:
                  type: integer
                  description: Healthy pods that could go now from this cluster. With groupBy, the sum over the groups.
                disruptionsInFlight:
                  type: integer
                  description: Pods that were let go and are not gone yet.
                pacing:
                  type: string
                  description: The pacing in effect.
                forgetMissingAfterSeconds:
                  type: integer
                  description: The time in effect after which a missing member is forgotten.
                waiting:
                  type: array
                  description: Up to ten clients that wait for room, in any cluster, the next one first.
                  x-kubernetes-list-type: atomic
                  items:
                    type: object
                    properties:
                      cluster:
                        type: string
                        description: Where it waits.
                      user:
                        type: string
                        description: Who it is.
                      pod:
                        type: string
                        description: The pod that it was last refused.
                      since:
                        type: string
                        format: date-time
                        description: When it began to wait.
                clusters:
                  type: array
                  description: One row for each cluster, this one first.
                  x-kubernetes-list-type: atomic
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        description: Its --cluster-id, or its endpoint if that is unknown or shared.
                      reachable:
                        type: boolean
                        description: Whether its pods could be counted.
                      unlisted:
                        type: boolean
                        description: It has pods under this budget, and is missing from this cluster's peers.
                      tooOld:
                        type: boolean
                        description: Its guard cannot count by groupBy or minReadySeconds, which this budget sets.
                      error:
                        type: string
                        description: Why they could not, or why its expected pods are not known.
                      expectedPods:
                        type: integer
                        description: Pods that should exist there.
                      expectedPodsDeclared:
                        type: boolean
                        description: Whether that number comes from spec.expectedPods there.
                      surplusPods:
                        type: integer
                        description: How many of those are beyond their owner's scale, as during a rollout.
                      unselectedPods:
                        type: integer
                        description: Ready pods that a guard of release 0.2.0 expects although the selector leaves them out.
                      currentHealthy:
                        type: integer
                        description: Healthy pods there.
                      disruptionsInFlight:
                        type: integer
                        description: Pods there that were let go and are not gone yet.
                      unhealthyPods:
                        type: array
                        description: Up to ten pods there that are not healthy, those in flight first.
                        x-kubernetes-list-type: atomic
                        items:
                          type: object
                          properties:
                            name:
                              type: string
                              description: The pod.
                            state:
                              type: string
                              description: >-
                                Reserved, Restarting, Terminating, Missing, Failed, Succeeded, Gone,
                                DisruptionTarget, Pending, NotReady, NewlyReady, Unlabelled or OwnerUnknown.
                            member:
                              type: string
                              description: For a member that is finished or missing, the name by which it can be forgotten.
                groups:
                  type: object
                  description: For a budget with groupBy.
                  properties:
                    total:
                      type: integer
                      description: How many groups have or should have pods, in any cluster.
                    withoutRoom:
                      type: integer
                      description: How many of them can spare no healthy pod.
                    worst:
                      type: array
                      description: The five groups with the least room.
                      x-kubernetes-list-type: atomic
                      items:
                        type: object
                        properties:
                          name:
                            type: string
                            description: The group, as a label selector.
                          expectedPods:
                            type: integer
                            description: Its pods that should exist.
                          currentHealthy:
                            type: integer
                            description: Its healthy pods.
                          desiredHealthy:
                            type: integer
                            description: Its pods that must stay healthy.
                          disruptionsAllowed:
                            type: integer
                            description: Its healthy pods that could go now.
                          clusters:
                            type: array
                            description: Its pods in each cluster, with the fields of status.clusters.
                            x-kubernetes-list-type: atomic
                            items:
                              type: object
                              x-kubernetes-preserve-unknown-fields: true
                conditions:
                  type: array
                  description: >-
                    DisruptionAllowed first, and then each warning that holds, such as NoLimit or ProbeFailing.
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [type]
                  items:
                    type: object
                    required: [type, status]
                    properties:
                      type:
                        type: string
                        description: What the condition is about.
                      status:
                        type: string
                        description: True or False.
                      reason:
                        type: string
                        description: The cause, in one word.
                      message:
                        type: string
                        description: The cause, in full.
                      observedGeneration:
                        type: integer
                        format: int64
                        description: The generation of the spec that it is for.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When its status last changed.
