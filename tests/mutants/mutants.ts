// Bugs to plant, one at a time, to show that the tests notice them. Each is [file under src, text, replacement].
export const MUTANTS = {
  "a terminating pod's reservation lapses": [
    "core/leases/sweeper.ts",
    "pod?.uid !== entry.uid || pod.terminating",
    "pod?.uid !== entry.uid",
  ],
  "a count's age is never checked": ["core/protocol/attempt.ts", "isTooOld(round.count.asOf, now) || ", ""],
  "a renewal does not restart the age": ["core/leases/changes.ts", ", renewals: (reservation.renewals ?? 0) + 1", ""],
  "a bare pod's labels are not kept": [
    "core/protocol/reservation.ts",
    "standsAlone(pod) ? pod.labels : undefined",
    "undefined",
  ],
  "the proof does not wait for the watch": [
    "kube/watch/proof.ts",
    "if (isNewer(page.metadata.resourceVersion, cursor.position())) return false;",
    "",
  ],
  "a small kind is proven by its names alone": ["kube/watch/cursor.ts", " && (items ?? []).every(isHeld)", ""],
  "a watch that lags undoes later changes": ["kube/watch/cursor.ts", "isNews && type", "type"],
  "a duplicate peer is never recorded": [
    "core/protocol/duplicate-peers.ts",
    "representatives.set(claim.peer, representative)",
    "representatives.set(claim.peer, claim.peer)",
  ],
  "a failed owner read means gone": [
    "core/counting/owner-finder.ts",
    "await live.owner(namespace, ref, deadline)",
    "await live.owner(namespace, ref, deadline).catch(() => undefined)",
  ],

  "a 404 is believed without a new discovery": [
    "kube/reads/owner-reads.ts",
    "if (owner) return owner;",
    "return owner;",
  ],
  "an owner read is cached without its namespace": [
    "core/counting/owner-finder.ts",
    "const key = ",
    "const key = ref.uid || ",
  ],
  "a deleted owner's pods make room": ["core/counting/census.ts", "owner || error)", "true)"],
  "a waiting request keeps its first budget": [
    "core/protocol/nomination.ts",
    "versionsOf(covering(budgets, this.candidate.pod)) === this.budgetVersions",
    "true",
  ],
  "a failed list of budgets means none": [
    "core/protocol/uncounted.ts",
    "all !== undefined && (pod ? !budget : all.length === 0)",
    "pod ? !budget : !all?.length",
  ],
  "an override goes without a stored reservation": [
    "core/guard/enforcement.ts",
    "!REVOCABLE.includes(verdict.reason)",
    "true",
  ],
  "a duplicate's reply is dropped although it is the only one": [
    "core/protocol/fleet.ts",
    "clusters.delete(this.options.self.uid);",
    "clusters.delete(this.options.self.uid); for (const [key, same] of clusters) if (typeof key !== 'string' && !same.some(({ peer }) => peer === key)) clusters.delete(key);",
  ],
  "a repeat does not renew the lock": [
    "core/protocol/repeats.ts",
    "approval.lock && { ...approval.lock, id: entryId(newUuid) }",
    "undefined",
  ],
  "every change postpones the sweeper": [
    "core/leases/sweeper.ts",
    "if (this.timer && this.timer.at <= at) return;",
    "",
  ],
  "the read-only count may take all the time": [
    "core/scheduling/dispatcher.ts",
    "? this.estimates.forecastMs(timeLeft(requests))",
    "? timeLeft(requests)",
  ],
  "the oldest request is tried however little time it has": [
    "core/scheduling/batch.ts",
    "able.length > 0 ? able : requests",
    "requests",
  ],
  "a batch is planned from another owner's surplus": [
    "core/protocol/decide.ts",
    "count.local.spareAmong(pods, gone)",
    "count.local.counts.surplus",
  ],
  "an integer minAvailable needs the owner": [
    "core/budget/assessment.ts",
    "needsSize && row.counts.sizeError",
    "row.counts.sizeError",
  ],
  "every pod is reserved as if it were bare": [
    "core/protocol/reservation.ts",
    "standsAlone(pod) ? pod.labels : undefined",
    "pod.labels",
  ],
  "uncounted pods fill the Lease": [
    "core/leases/changes.ts",
    "UNCOUNTED_BYTES = MAX_RECORD_BYTES / 2",
    "UNCOUNTED_BYTES = MAX_RECORD_BYTES * 2",
  ],
  "deleting an unreadable Lease starts the wait again": [
    "core/leases/record-cache.ts",
    "(isDeleted || found.since === known.since)",
    "!isDeleted && found.since === known.since",
  ],

  "the pods of a batch do not see each other": ["core/protocol/decide.ts", "rows = rowsWithout(rows, subject);", ""],
  "a peer's lock is ignored": ["core/protocol/attempt.ts", "if (conflict) return", "if (false) return"],
  "the probe's objection is ignored": ["core/protocol/attempt.ts", "if (objection) return", "if (false) return"],
  "an approved member is not remembered": [
    "core/protocol/attempt.ts",
    "round.count?.selection.remember(leavingPlaces, this.deadline),",
    "",
  ],
  "a cluster counts itself as a peer": ["core/protocol/fleet.ts", "clusters.delete(this.options.self.uid);", ""],
  "CountAsDown applies to every limit": [
    "core/budget/assessment.ts",
    "needsSize || !budget.countsUnreachableAsDown",
    "!budget.countsUnreachableAsDown",
  ],
  "a vanished Lease's entries are lost": [
    "core/leases/record-cache.ts",
    "this.unsavedEntries = merge(this.unsavedEntries, live);",
    "",
  ],
  "a collection delete gets the short bound": ["core/leases/timing.ts", "collection ? collectionBoundMs : 0", "0"],
  "a client that has left is approved": [
    "core/protocol/nomination.ts",
    "!this.isOpen || this.candidate.deadline.signal.aborted",
    "!this.isOpen",
  ],
  "an ended reservation is renewed": [
    "core/leases/changes.ts",
    "reservation.id === id)) return undefined;",
    "reservation.id === id)) return entries;",
  ],

  "the responder answers an attempt from peek": [
    "core/protocol/responder.ts",
    "await table.read(query, deadline)",
    "{ ...table.peek(query), confirmedAt: askedAt }",
  ],
  "an attempt asks its peers for estimates": [
    "core/protocol/fleet.ts",
    ": peer.state(query, call)",
    ": (peer.estimate ?? peer.state)(query, call)",
  ],
  "every call asks the peer for an estimate": [
    "rpc/peer-client.ts",
    "getState(query, false, deadline)",
    "getState(query, true, deadline)",
  ],
  "the counter ignores the asker's minReadySeconds": [
    "core/budget/budget.ts",
    "[query, ...(query.name ?",
    "[{}, ...(query.name ?",
  ],
  "the wire drops the asker's minReadySeconds": ["rpc/wire.ts", "Math.min(minReadySeconds, 2 ** 31)", "0"],
  "a StatefulSet's ordinals ignore ordinals.start": [
    "core/counting/workloads.ts",
    "(owner.firstOrdinal ?? 0) + index",
    "index",
  ],
  "a restart checks only one container": [
    "core/budget/restart.ts",
    "Object.entries(restarts).every",
    "Object.entries(restarts).slice(0, 1).every",
  ],
  "a restart is over when any container has restarted": [
    "core/budget/restart.ts",
    "Object.entries(restarts).every",
    "Object.entries(restarts).some",
  ],
  "an empty group erases a cluster from the topology": [
    "core/protocol/topology.ts",
    "if (!scope.group) this.forget",
    "this.forget",
  ],
  "a member's return does not reset its forgetting time": [
    "core/counting/forgetting.ts",
    "this.since.delete(recordName);",
    "return;",
  ],
  "a place ends although its ReplicaSet wants it": [
    "core/counting/occupancy.ts",
    "Math.min(this.total - limit, this.unwanted(pool))",
    "this.total - limit",
  ],
  "an older ReplicaSet's places are not settled": ["core/counting/workloads.ts", "revision < newest", "false"],
  "a Deployment's scale counts pods that name it directly": [
    "core/counting/workloads.ts",
    'if (watchedKindOf(owner) === "Deployment" || sets.length > 0) return true;',
    "",
  ],
  "a pod that was never Ready adds a place": [
    "core/counting/members.ts",
    "if (!pod.ready && !isWithinScale) continue;",
    "",
  ],
  "a pod that is not Ready relabels its place": [
    "core/counting/members.ts",
    "for (const pod of ready) this.relabel",
    "for (const pod of present) this.relabel",
  ],
  "a pod that moves does not trade places": ["core/counting/members.ts", "if (!lost) return;", "if (pod) return;"],
  "a late label moves a place at once": ["core/counting/members.ts", "keys.filter(isLate)", "[]"],
  "a pod with a late label counts only where it was": [
    "core/counting/places.ts",
    "member.ownLabels ?? member.labels",
    "member.labels",
  ],
  "Jobs count for every pod": ["core/budget/budget.ts", "judgesJob: isJobPod(pod)", "judgesJob: true"],
  "a DaemonSet's places fall with its number": [
    "core/counting/membership.ts",
    "Math.max(scale, stored.peak.places)",
    "scale",
  ],
  "a percentage is taken of the surplus too": ["core/budget/limit.ts", "(expected - surplus)", "expected"],
  "any pod may go past a lock": ["core/protocol/attempt.ts", "ignoresLock: plan.surplusOnly", "ignoresLock: true"],
  "a restart takes a surplus": ["core/counting/tally.ts", 'action === "restart" || ', ""],
  "a stale cache passes a pod as superfluous": ["core/counting/tally.ts", "!place?.isHealthy && ", ""],
  "an older peer's surplus makes room": ["core/protocol/fleet.ts", "withSurplusExpected(counts)", "counts"],
  "an older peer is told of a surplus": ["rpc/services.ts", "counts : withoutSurplus(counts)", "counts : counts"],
  "a Warn budget's expectedPods applies": ["core/budget/budget.ts", "alike.filter(({ isIdle }) => !isIdle)", "alike"],
  "a Warn budget forgets for the others": [
    "core/counting/forgetting.ts",
    "kept: query.isIdle ? members :",
    "kept: false ? members :",
  ],
  "the shortest forgetting time holds for all": [
    "core/counting/forgetting.ts",
    "hasLasted(member, keepSeconds)",
    "true",
  ],
  "an unreadable owner's pods are healthy": ["core/counting/places.ts", "mayBeDeleted(workload) ?", "false ?"],
  "a shared reservation covers other budgets' pods": ["core/protocol/uncounted.ts", "[NO_JOB, ...others]", "[]"],
  "the members of release 0.2.0 are not taken over": [
    "core/counting/selector-records.ts",
    "if (lost.length === 0) return members;",
    "return members;",
  ],
  "no copy is kept for release 0.2.0": [
    "core/counting/recorder.ts",
    "if (copies.length === 0) return [];",
    "return [];",
  ],
  "a delete counts as a repeat of a restart": ["core/protocol/repeats.ts", "pod.uid, restart]", "pod.uid]"],
  "a repeat holds under any budget": ["core/protocol/repeats.ts", "[budget.uid, ", "["],
  "a repeat holds under a later version of its budget": ["core/protocol/repeats.ts", "budget.generation, ", ""],
  "a repeat holds in another group": ["core/protocol/repeats.ts", "budget.selector.key, ", ""],
  "a repeat takes the date of its approval": [
    "core/protocol/attempt.ts",
    "{ ...grounds, at: now,",
    "{ ...grounds, countedAsOf: now, at: now,",
  ],
  "an x-pdb that is listed twice is reported as two": [
    "core/protocol/topology.ts",
    "this.representatives.get(name) || ",
    "",
  ],
};
