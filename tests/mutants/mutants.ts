// Bugs that could approve a pod too many, to plant one at a time. Each is [file under src, text, replacement].
const inFile = (file, bugs) => Object.entries(bugs).map(([name, change]) => [name, [file, ...change]]);

export const MUTANTS = Object.fromEntries([
  ...inFile("core/protocol/attempt.ts", {
    "a count's age is never checked": ["countedAsOf + MAX_VIEW_AGE_MS", "Infinity"],
    "an attempt outlives its lock": ["locks.of(budget) ? LOCK_MS : MAX_VIEW_AGE_MS", "MAX_VIEW_AGE_MS"],
    "a client that has left is approved": ["disruption.deadline.signal.aborted", "false"],
    "a peer's lock is ignored": ["if (conflict) return", "if (false) return"],
    "any pod may go past a lock": ["ignoresLock: locks.surplusOnly", "ignoresLock: true"],
    "the lock on a pod's later Parallel budget is ignored": [
      "grant?.granted || !lock",
      "!own || grant.granted || !lock",
    ],
    "the lock on a pod's later Serial budget is ignored": ["grant?.granted || !lock", "own || !lock"],
    "the probe's objection is ignored": ["if (objection) return", "if (false) return"],
    "an approved member is not saved": ["count && context.cluster.saveMembers", "false && context.cluster.saveMembers"],
    "a pod that has changed is approved": ["unchanged?.[index] === false", "false"],
    "an approved pod's reservation is withdrawn": ["(_, index) => !verdicts[index]?.allowed", "() => true"],
  }),
  ...inFile("core/protocol/decide.ts", {
    "the pods of a batch do not see each other": ["each.rows = rowsWithout(each.rows, subject);", ""],
    "a peer's count is taken for new": ["began - Math.max(...ages)", "began"],
    "a pod that one budget allows may go": ["weight(b) - weight(a)", "weight(a) - weight(b)"],
    "a batch with no lock approves more than a surplus": [
      "surplusOnly ? surplusAlone(count, verdict) : verdict",
      "verdict",
    ],
  }),
  ...inFile("core/protocol/responder.ts", {
    "a peer is answered without a read of the Lease": [
      "await context.table.read(query, deadline)",
      "{ ...context.table.peek(query), confirmedAt: askedAt }",
    ],
    "another namespace's reservations are not read": [
      "cluster.count(part, itsView,",
      "cluster.count(part, { ...itsView, reservations: [] },",
    ],
    "another namespace's lock is ignored": ["others.find((other) => other.view.lock)?.view.lock", "undefined"],
    "a namespace without consent counts as empty": ["unshared.length > 0", "false"],
    "the Go original is told of a surplus": ["withoutSurplus(counts)", "counts"],
    "the Go original gets a count during a freeze": ["if (counts.freeze) {", "if (false) {"],
  }),
  ...inFile("core/protocol/uncounted.ts", {
    "a failed list of budgets means none": [
      "all !== undefined && (pod ? deciding : all)",
      "(pod ? deciding : (all ?? []))",
    ],
    "an allowed delete goes unreserved": [
      '"PodNotFound", "NoRestart"]',
      '"PodNotFound", "NoRestart", "DeleteAllowed"]',
    ],
  }),
  ...inFile("core/protocol/disruption.ts", {
    "a waiting request keeps its first budget": [
      "versionsOf(covering(budgets, this.pod)) === this.budgetVersions",
      "true",
    ],
  }),
  ...inFile("core/protocol/locks.ts", {
    "a later budget takes no lock": ["this.surplusOnly ? [] : serial", "this.surplusOnly ? [] : serial.slice(0, 1)"],
  }),
  ...inFile("core/rules/judge.ts", {
    "CountAsDown applies to every limit": [
      "needsSize || !budget.countsUnreachableAsDown",
      "!budget.countsUnreachableAsDown",
    ],
    "a domain opens without a complete count": ["budget.withinOneDomain && isComplete", "budget.withinOneDomain"],
    "a cluster opens without a complete count": ["budget.withinOneCluster && isComplete", "budget.withinOneCluster"],
    "a cluster opens while another has a pod down": ["shortClusters(rows.slice(1)).length === 0", "true"],
    "a window is ignored": ["!isSurplus && all.some", "false && all.some"],
    "only the own cluster's freeze applies": ["all.some(({ freeze }) => freeze)", "all[0]?.freeze"],
  }),
  ...inFile("core/rules/domains.ts", {
    "two domains may be down": ["if (down.size > 1) return [];", ""],
    "a pod in no domain is not down": ["add(UNKNOWN_DOMAIN, downIn(counts)", "add(UNKNOWN_DOMAIN, 0"],
  }),
  ...inFile("core/rules/triage.ts", {
    "only the first budget counts": ["budgets: [first, ...others]", "budgets: [first]"],
    "one budget's policy waives them all": ["undecided.length > 0 ?", "undecided.length === all.length ?"],
    "deletePolicy lets an eviction pass": ["isDelete && budget.allowsDeletes", "budget.allowsDeletes"],
  }),
  ...inFile("core/leases/expiry.ts", {
    "a terminating pod's reservation expires": ["pod?.uid !== entry.uid || pod.terminating", "pod?.uid !== entry.uid"],
    "a pod that cannot be read is taken to have stayed": [
      "{ isPodGone: false });\n      return false;",
      "{});\n      return true;",
    ],
    "a restart's reservation expires before the kubelet acts": ["this.awaitsRestart(pod, entry)", "false"],
  }),
  ...inFile("core/leases/lease-cache.ts", {
    "a vanished Lease's entries are lost": ["this.unsaved = merge(this.unsaved, live);", ""],
    "an unreadable Lease hides nothing": ["clock.now() + timing.recoveryMs", "clock.now()"],
  }),
  ...inFile("core/leases/writer.ts", {
    "a read is answered from the cache": ["await this.swap(after) : hasRead", "await this.swap(after) : true"],
  }),
  ...inFile("core/leases/edits.ts", {
    "a shared reservation does not age from zero again": ["renewals: (shared.renewals ?? 0) + 1, ", ""],
  }),
  ...inFile("core/leases/timing.ts", {
    "a collection delete gets the short bound": ["collection ? collectionBoundMs : 0", "0"],
  }),
  ...inFile("core/leases/table.ts", {
    "a pod that went while the Lease failed is never stored": ["cache.addUnsaved(", "void ("],
  }),
  ...inFile("core/peers/fleet.ts", {
    "a cluster counts itself as a peer": ["clusters.delete(this.self.uid);", ""],
    "the Go original's surplus makes room": ["withSurplusExpected(counts)", "counts"],
  }),
  ...inFile("core/peers/duplicates.ts", {
    "a duplicate peer is never recorded": ["set(claim.peer, representative)", "set(claim.peer, claim.peer)"],
  }),
  ...inFile("core/peers/topology.ts", {
    "an empty group erases a cluster from the topology": ["if (!scope.group) this.forget", "this.forget"],
    "clusters are known by one namespace": ["allNamespaces(scope)", "scope.namespace"],
  }),
  ...inFile("core/cluster/owners.ts", {
    "a failed owner read means gone": [
      "await this.live.owner(namespace, ref, deadline)",
      "await this.live.owner(namespace, ref, deadline).catch(() => undefined)",
    ],
    "an owner read is kept without its namespace": ["const key = ", "const key = ref.uid || "],
    "a member's return does not reset its forgetting time": ["else this.absentSince.delete(key);", ""],
    "a verdict uses a cache that is not fresh": ["(cache) => cache.isFresh()", "() => true"],
  }),
  ...inFile("core/cluster/loader.ts", {
    "a new owner takes nothing over": ["await search.successorOf(ref)", "undefined"],
  }),
  ...inFile("core/cluster/member-store.ts", {
    "records are not read live after a pod has gone": ["departed.some((id) => !latest?.departed.has(id))", "false"],
    "a retained record goes with its owner": ["if (!record.isHeld) return true;", "return true;"],
  }),
  ...inFile("core/core.ts", {
    "the tracker saves no members": [
      "new Tracker(cluster,",
      "new Tracker(Object.create(cluster, { members: { value: Object.create(cluster.members, { saveLater: { value() {} } }) } }),",
    ],
  }),
  ...inFile("core/members/count.ts", {
    "a restart takes a surplus": ['action === "restart" || ', ""],
    "a stale cache passes a pod as superfluous": ["!isHealthy && gone.length", "gone.length"],
    "any second review is taken for a surplus": ["member.size === 0 : counts", "true : counts"],
  }),
  ...inFile("core/members/health.ts", {
    "a pod with a late label counts only where it was": ["member.ownLabels ?? member.labels", "member.labels"],
    "an unreadable owner's pods are healthy": ["mayBeDeleted(workload) ?", "false ?"],
    "a replacement takes its new domain at once": ["own && former && own !== former", "false"],
  }),
  ...inFile("core/members/succession.ts", {
    "a pod that is not Ready relabels its member": [
      "for (const pod of ready) this.relabel",
      "for (const pod of present) this.relabel",
    ],
    "a pod that moves does not trade with one that is down": ["if (!lost) return;", "if (pod) return;"],
    "a late label moves a member at once": ["this.isLate(key, pod.labels)", "false"],
    "a new pod without its label takes its member out of the budget": [
      "neverReady && this.lacksOnlyLateLabels(labels)",
      "false",
    ],
    "a replacement does not keep the domain": ["vacancy.formerDomains ?? vacancy.domains", "undefined"],
    "a second replacement drops formerDomains": ["vacancy.formerDomains ?? vacancy.domains", "vacancy.domains"],
  }),
  ...inFile("core/members/workload.ts", {
    "a StatefulSet's ordinals ignore ordinals.start": ["(owner.firstOrdinal ?? 0) + index", "index"],
    "a member ends although its ReplicaSet wants it": [
      "Math.min(this.surplus(), this.unwanted(pool))",
      "this.surplus()",
    ],
    "an old ReplicaSet's members are not expected": ["revision < newest", "false"],
    "a Deployment's scale counts pods that name it directly": [
      'watchedKindOf(owner) === "Deployment" || sets.length > 0',
      "false",
    ],
  }),
  ...inFile("core/members/find-workloads.ts", {
    "a DaemonSet's members fall with its number": ["Math.max(scale, stored.peak.places)", "scale"],
    "domains are not stored": ["isHeld || peak || all", "isHeld || peak || false && all"],
    "a change of policy forgets members": ["inherited.size > 0", "false"],
  }),
  ...inFile("core/members/forgetting.ts", {
    "a deleted owner's pods make room": ["owner || error);", "true);"],
    "a Warn budget forgets for the others": ["kept: query.isEnforced ?", "kept: true ?"],
    "the shortest forgetting time applies to all": ["hasLasted(member, keepMs)", "true"],
    "a deleted owner's members are released at once": ["return isRetained;", "return false;"],
    "Hold is timed from an owner's first deletion": ["Math.max(...deletions)", "Math.min(...deletions)"],
    "orphans are not retained": ["if (bare.size === 0) return [];", "return [];"],
  }),
  ...inFile("core/members/import.ts", {
    "the members of release 0.2.0 are not imported": ["if (lost.length === 0) return members;", "return members;"],
  }),
  ...inFile("core/model/query.ts", {
    "the count ignores the requester's minReadySeconds": [
      "[query, ...(query.name ?",
      "[{ minReadySeconds: 0 }, ...(query.name ?",
    ],
    "Jobs count for every pod": ["judgesJob: isJobPod(pod)", "judgesJob: true"],
    "a Warn budget's expectedPods applies": ["alike.filter(({ isEnforced }) => isEnforced)", "alike"],
    "a namespace is counted without its consent": ["namespaces?.includes(requesterNamespace)", "namespaces"],
    "a declared size needs no members": [" || topologyKey !== undefined", ""],
  }),
  ...inFile("core/model/counts.ts", {
    "the Go original answers for other namespaces": ["query.namespaces.length > 0", "false"],
  }),
  ...inFile("core/model/limit.ts", {
    "a percentage is taken of the surplus too": ["(expected - surplus)", "expected"],
  }),
  ...inFile("core/model/reservation.ts", {
    "a bare pod's labels are not kept": ["standsAlone(pod) && {", "false && {"],
    "a restart checks only one container": [
      "Object.entries(restarts).every",
      "Object.entries(restarts).slice(0, 1).every",
    ],
    "a restart is over when any container has restarted": [
      "Object.entries(restarts).every",
      "Object.entries(restarts).some",
    ],
  }),
  ...inFile("kube/watch/freshness.ts", {
    "the freshness check does not wait for the watch": [
      "isNewer(page.metadata.resourceVersion, cursor.position())",
      "false",
    ],
  }),
  ...inFile("kube/watch/cursor.ts", {
    "a small kind is compared by its names alone": [" && (items ?? []).every(isHeld)", ""],
    "a watch that lags undoes later changes": ["isNews && type", "type"],
  }),
  ...inFile("kube/reads/owner-reads.ts", {
    "a 404 is believed without a new discovery": ["if (owner) return owner;", "return owner;"],
  }),
  ...inFile("rpc/wire.ts", {
    "the wire drops the requester's minReadySeconds": ["Math.min(minReadySeconds, 2 ** 31)", "0"],
  }),
]);
