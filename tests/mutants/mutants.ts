// Bugs to plant, one at a time, to show that the tests notice them. Each is [file under src, text, replacement].
export const MUTANTS = {
  "a terminating pod's reservation lapses": [
    "core/leases/sweeper.ts",
    "pod?.uid !== entry.uid || pod.terminating",
    "pod?.uid !== entry.uid",
  ],
  "a count's age is never checked": [
    "core/protocol/attempt.ts",
    "clock.now() - last.count.asOf > MAX_VIEW_AGE_MS || ",
    "",
  ],
  "a renewal does not restart the age": ["core/leases/changes.ts", "renewals: (reservation.renewals ?? 0) + 1, ", ""],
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
    "representatives.set(peer, same)",
    "representatives.set(peer, peer)",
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
    "core/protocol/candidate.ts",
    "versionsOf(covering(all, pod)) === versions",
    "true",
  ],
  "a failed list of budgets means none": ["core/protocol/uncounted.ts", "budgets?.length === 0", "!budgets?.length"],
  "an override goes without a stored reservation": [
    "core/guard/guard.ts",
    "!REVOCABLE.includes(verdict.reason)",
    "true",
  ],
  "a duplicate's reply is dropped although it is the only one": [
    "core/protocol/fleet.ts",
    "clusters.delete(self.uid);",
    "clusters.delete(self.uid); for (const [key, same] of clusters) if (typeof key !== 'string' && !same.some(({ peer }) => peer === key)) clusters.delete(key);",
  ],
  "a repeat does not renew the lock": [
    "core/protocol/repeats.ts",
    "lock && { ...lock, id: entryId(newUuid) }",
    "undefined",
  ],
  "every change postpones the sweeper": ["core/leases/sweeper.ts", " || (timer && timer.at <= clock.now() + ms)", ""],
  "the read-only count may take all the time": [
    "core/scheduling/budget-queue.ts",
    "isDoubtful ? estimates.readOnlyMs(timeLeft(candidates))",
    "isDoubtful ? timeLeft(candidates)",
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
    "(deleted || found.since === damage.since)",
    "!deleted && found.since === damage.since",
  ],

  "the pods of a batch do not see each other": [
    "core/protocol/decide.ts",
    "counts.healthy - gone.size",
    "counts.healthy",
  ],
  "a peer's lock is ignored": ["core/protocol/attempt.ts", "if (conflict) return", "if (false) return"],
  "the probe's objection is ignored": ["core/protocol/attempt.ts", "if (objection) return", "if (false) return"],
  "an approved member is not remembered": [
    "core/protocol/attempt.ts",
    "cache.remember(budget, allowed, deadline),",
    "",
  ],
  "a cluster counts itself as a peer": ["core/protocol/fleet.ts", "clusters.delete(self.uid);", ""],
  "CountAsDown applies to every limit": [
    "core/budget/assessment.ts",
    "needsSize || !budget.countsUnreachableAsDown",
    "!budget.countsUnreachableAsDown",
  ],
  "a vanished Lease's entries are lost": ["core/leases/record-cache.ts", "unsaved = merge(unsaved, live);", ""],
  "a collection delete gets the short bound": ["core/leases/timing.ts", "collection ? collectionBoundMs : 0", "0"],
  "a client that has left is approved": ["core/protocol/candidate.ts", "!isOpen || deadline.signal.aborted", "!isOpen"],
  "an ended reservation is renewed": [
    "core/leases/changes.ts",
    "reservation.id === id)) return undefined;",
    "reservation.id === id)) return entries;",
  ],
};
