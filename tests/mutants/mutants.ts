// Bugs to plant, one at a time, to show that the tests notice them. Each is [file under src, text, replacement].
export const MUTANTS = {
  "a terminating pod's reservation lapses": [
    "core/leases/sweeper.ts",
    "pod?.uid !== entry.uid || pod.terminating",
    "pod?.uid !== entry.uid",
  ],
  "a count's age is never checked": ["core/protocol/attempt.ts", "isTooOld(round.count.asOf, now) || ", ""],
  "a renewal does not restart the age": ["core/leases/changes.ts", ", renewals: (reservation.renewals ?? 0) + 1", ""],
  "a bare pod's labels are not kept": ["core/protocol/reservation.ts", "standsAlone(pod) && !isUnwanted", "false"],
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
  "a deleted owner's pods make room": ["core/counting/pod-count.ts", "!isAbandoned(workload)", "true"],
  "a waiting request keeps its first budget": [
    "core/protocol/nomination.ts",
    "versionsOf(covering(budgets, this.candidate.pod)) === this.budgetVersions",
    "true",
  ],
  "a failed list of budgets means none": ["core/protocol/uncounted.ts", "budgets?.length === 0", "!budgets?.length"],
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
    "core/scheduling/budget-queue.ts",
    "? estimates.readOnlyMs(timeLeft(candidates))",
    "? timeLeft(candidates)",
  ],
  "the oldest request is tried however little time it has": [
    "core/scheduling/plan.ts",
    "able.length > 0 ? able : waiting",
    "waiting",
  ],
  "a surplus is planned with a peer dead": [
    "core/budget/assessment.ts",
    "const surplus = isComplete && ",
    "const surplus = ",
  ],
  "an integer minAvailable needs the owner": [
    "core/budget/assessment.ts",
    "needsSize && row.counts.sizeError",
    "row.counts.sizeError",
  ],
  "every pod is reserved as if it were bare": [
    "core/protocol/reservation.ts",
    "standsAlone(pod) && !isUnwanted",
    "true",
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

  "the pods of a batch do not see each other": [
    "core/protocol/decide.ts",
    "local.counts.healthy - gone",
    "local.counts.healthy",
  ],
  "a peer's lock is ignored": ["core/protocol/attempt.ts", "if (conflict) return", "if (false) return"],
  "the probe's objection is ignored": ["core/protocol/attempt.ts", "if (objection) return", "if (false) return"],
  "an approved member is not remembered": [
    "core/protocol/attempt.ts",
    "cache.remember(budget, allowed, this.deadline),",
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
  "the counter ignores the asker's minReadySeconds": ["core/counting/counter.ts", "query.minReadySeconds ?? 0", "0"],
  "the wire drops the asker's minReadySeconds": ["rpc/wire.ts", "Math.min(minReadySeconds, 2 ** 31)", "0"],
  "a group's size ignores ordinals.start": [
    "core/counting/group-owners.ts",
    "ordinal - (owner.firstOrdinal ?? 0)",
    "ordinal",
  ],
  "the list of groups ignores ordinals.start": [
    "core/counting/group-list.ts",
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
    "      absentSince = new Map();\n",
    "",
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
