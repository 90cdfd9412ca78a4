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
        - { name: Allowed, type: integer, jsonPath: .status.disruptionsAllowed }
        - { name: Status, type: string, jsonPath: ".status.clusters[0].state" }
        - { name: Age, type: date, jsonPath: .metadata.creationTimestamp }
        - { name: In-flight, type: integer, priority: 1, jsonPath: .status.disruptionsInFlight }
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
                - rule: "!has(self.withinOneDomain) || has(self.minAvailable) || has(self.maxUnavailable)"
                  message: withinOneDomain needs minAvailable or maxUnavailable beside it
              properties:
                selector:
                  type: object
                  description: >-
                    The pods to count, in this namespace of every cluster, and in those that namespaces lists. Empty or
                    absent selects the whole namespace.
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
                withinOneDomain:
                  type: object
                  description: >-
                    A second way for a pod to pass, while every pod that is down, in any cluster, is in its own
                    failure domain.
                  required: [topologyKey, maxUnavailable]
                  properties:
                    topologyKey:
                      type: string
                      description: The label of a pod, or else of its node, that names its domain.
                      maxLength: 317
                      x-kubernetes-validations:
                        - rule: >-
                            self.matches('^([a-z0-9]([-a-z0-9.]*[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$')
                          message: must be a label key, such as topology.kubernetes.io/zone
                    maxUnavailable:
                      description: >-
                        How many of that domain's pods may then be unhealthy, over all clusters: a number, or a
                        percentage of them, rounded up.
                      x-kubernetes-int-or-string: true
                      anyOf: [{ type: integer }, { type: string }]
                      minimum: 0
                      pattern: ^(100|0?[0-9]{1,2})%$
                namespaces:
                  type: array
                  description: >-
                    The namespaces that hold this workload, in any cluster. Put the same budget in each of them. One
                    that exists, and has no budget which names this one's in return, makes this budget refuse.
                  maxItems: 32
                  x-kubernetes-list-type: set
                  items:
                    type: string
                    maxLength: 63
                    x-kubernetes-validations:
                      - rule: self.matches('^[a-z0-9]([-a-z0-9]*[a-z0-9])?$')
                        message: must be the name of one namespace, in lower case and with no wildcard
                windows:
                  type: array
                  description: >-
                    The times at which this cluster's pods may go. Without it they may go at any time. A scale-down
                    is not held.
                  maxItems: 32
                  x-kubernetes-list-type: atomic
                  x-kubernetes-validations:
                    - rule: size(self) > 0
                      message: must have a window; leave the field out to allow every hour
                  items:
                    type: object
                    required: [start, end]
                    x-kubernetes-validations:
                      - rule: self.start != self.end
                        message: start and end must differ; a whole day is from "00:00" to "24:00"
                    properties:
                      days:
                        type: array
                        description: The days on which it opens, such as Sat or Saturday. Defaults to every day.
                        maxItems: 7
                        x-kubernetes-list-type: atomic
                        x-kubernetes-validations:
                          - rule: size(self) > 0
                            message: must have a day; leave the field out for every day
                        items:
                          type: string
                          maxLength: 16
                          x-kubernetes-validations:
                            - rule: >-
                                self.matches('(?i)^((mon|fri|sun)(day)?|tue(sday)?|wed(nesday)?|thu(rsday)?|sat(urday)?)$')
                              message: must be one day of the week, such as Mon or Monday
                      start:
                        type: string
                        description: When it opens, as "HH:MM".
                        maxLength: 16
                        x-kubernetes-validations:
                          - rule: self.matches('^([01][0-9]|2[0-3]):[0-5][0-9]$')
                            message: must be a time from "00:00" to "23:59"
                      end:
                        type: string
                        description: When it closes, as "HH:MM". A time before the start is on the next day.
                        maxLength: 16
                        x-kubernetes-validations:
                          - rule: self.matches('^(([01][0-9]|2[0-3]):[0-5][0-9]|24:00)$')
                            message: must be a time from "00:00" to "24:00"
                      timeZone:
                        type: string
                        description: A name such as Europe/London. Defaults to UTC. One that the guard does not know makes the budget refuse.
                        minLength: 1
                        maxLength: 64
                deletePolicy:
                  type: string
                  enum: [Guard, Allow]
                  description: >-
                    Guard, the default, judges deletes like evictions. Allow lets deletes pass, as a native budget does,
                    and still counts their pods as down.
                deletedOwnerPolicy:
                  type: string
                  enum: [Release, Hold]
                  description: >-
                    Release, the default, lets the pods of a deleted owner go. Hold judges them like any other, for
                    forgetMissingAfterSeconds or until a new owner of the same kind and name has replaced them.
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
                    if no newer pod takes its place, and how long Hold keeps the members of a deleted owner. Defaults to 900.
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
                sharesPodsWith:
                  type: array
                  description: Up to ten other budgets that match some of the same pods here.
                  x-kubernetes-list-type: atomic
                  items: { type: string }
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
                      state:
                        type: string
                        description: For this cluster, the STATUS column of kubectl get and x-pdb status, such as NoRoom or BudgetBroken.
                      overriddenPods:
                        type: array
                        description: Up to ten pods there that have the annotation allow-disruption.
                        x-kubernetes-list-type: atomic
                        items: { type: string }
                      reachable:
                        type: boolean
                        description: Whether its pods could be counted.
                      unlisted:
                        type: boolean
                        description: It has pods under this budget, and is missing from this cluster's peers.
                      tooOld:
                        type: boolean
                        description: Its guard cannot count by a field that this budget sets.
                      olderGuard:
                        type: boolean
                        description: It runs the Go original or an earlier release, whose counts can still be used.
                      unsharedNamespaces:
                        type: array
                        description: Those of spec.namespaces that exist there, and have no budget which names this one's.
                        x-kubernetes-list-type: atomic
                        items: { type: string }
                      frozenUntil:
                        type: string
                        description: The end of a freeze that is set there.
                      closedUntil:
                        type: string
                        description: For this cluster, outside its windows, when the next one opens.
                      heldPods:
                        type: integer
                        description: Pods there that count although their owner has been deleted.
                      domainError:
                        type: string
                        description: Why its guard cannot read the nodes.
                      domains:
                        type: array
                        description: With withinOneDomain, up to 100 of its failure domains, those with pods down first.
                        x-kubernetes-list-type: atomic
                        items:
                          type: object
                          properties:
                            name:
                              type: string
                              description: The label's value. Empty for the pods whose domain is not known.
                            expectedPods:
                              type: integer
                              description: Pods that should exist in it.
                            currentHealthy:
                              type: integer
                              description: Healthy pods in it.
                            surplusPods:
                              type: integer
                              description: How many of the expected are beyond their owner's scale.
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
                        description: No longer set.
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
                            namespace:
                              type: string
                              description: Its namespace, if that is not the budget's.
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
                    DisruptionAllowed first, and then each warning that holds, such as BudgetBroken or NoLimit.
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
