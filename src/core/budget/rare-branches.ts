/**
 * Branches of the core that only a fault or a race leads to. Each is marked where it is taken, so that the
 * simulator can show that its schedules go there. Nothing in the guard reads these counts.
 */
const TIMES_REACHED = {
  "another replica writes the Lease first": 0,
  "a write follows one that may still land": 0,
  "an unreadable Lease is repaired": 0,
  "a deleted Lease's reservations are put back": 0,
  "the pod of a reservation that is due cannot be read": 0,
  "a restart outlasts its bound": 0,
  "an unused approval lapses": 0,
  "uncounted pods share one entry": 0,
  "a pod meets its own lock": 0,
  "a count grows too old before its approval": 0,
  "a pod or its budget changes after room was found": 0,
  "a review is a repeat": 0,
  "a slow attempt starts its lock again": 0,
  "a repeat's count is too old": 0,
  "a batch is larger than the surplus": 0,
  "an x-pdb is listed twice": 0,
  "peers cannot be told apart": 0,
  "a cluster is missing from the peers": 0,
  "a pod is reserved by its name": 0,
  "a reservation is stored after its pod was let go": 0,
  "the cached pod is a wrong guess": 0,
  "pods are counted live": 0,
  "a verdict uses a count again": 0,
  "a size is only a lower bound": 0,
  "a size is declared": 0,
  "a member is forgotten": 0,
  "a pod trades places with one that is down": 0,
  "members are read live after a pod has gone": 0,
  "a peer's reply is reused": 0,
  "the older of two rivals counts again": 0,
  "a client forfeits its hold": 0,
  "a stalled approval is not reserved again": 0,
  "an approval that never commits goes to the back": 0,
  "a controller is woken": 0,
  "a later budget's lock is held": 0,
  "another namespace's lock is held": 0,
  "a client's waits under several budgets get one ticket": 0,
  "nodes are read live": 0,
  "a missing pod keeps its domain": 0,
  "a deleted owner's members are held": 0,
  "a new owner takes over a deleted one's members": 0,
  "a deleted owner's members are released": 0,
  "an older peer is refused a count during a freeze": 0,
  "a peer has no ListStates": 0,
  "ListStates counts groups": 0,
};

export function reach(branch: keyof typeof TIMES_REACHED): void {
  TIMES_REACHED[branch]++;
}

export function timesReached(): Readonly<Record<string, number>> {
  return { ...TIMES_REACHED };
}
