/** A view may be 10 s old, and the approval that vouches for this one may have counted up to 2 s earlier. */
const BLIND_SPOT_MS = 12_000;
const COUNTED = ["WithinBudget", "Surplus"];

function desiredBy({ minAvailable, maxUnavailable }, expected) {
  const pods = (limit) =>
    typeof limit === "number" ? limit : Math.ceil((Number.parseInt(limit, 10) * expected) / 100);
  return minAvailable === undefined ? expected - pods(maxUnavailable) : pods(minAvailable);
}

/** What really happened, and the judge of safety. It shares no code with the guard. */
export function createHistory(scheduler) {
  const pods = new Map();
  const limits = [];
  const approvals = [];

  /** A pod is lost to an approval that will commit, unless that had no count and may have come after ours. */
  const isLostBy = (uid, mine) =>
    approvals.some(
      (other) =>
        other.uid === uid &&
        other.commits &&
        (COUNTED.includes(other.reason) ? other.at <= mine.at : other.reserved && other.at < mine.askedAt),
    );

  function violationOf(approval, expected) {
    const since = approval.at - BLIND_SPOT_MS;
    const inForce = limits.filter(({ at }, index) => at <= approval.at && !(limits[index + 1]?.at < since - 2_000));
    const desired = Math.min(...inForce.map(({ limit }) => desiredBy(limit, expected)));
    const left = [...pods]
      .filter(
        ([uid, { spans }]) => uid !== approval.uid && spans.some(({ from, to }) => from <= approval.at && to >= since),
      )
      .filter(([uid]) => !isLostBy(uid, approval));
    const slots = new Set(left.map(([, { slot }]) => slot));
    if (slots.size >= desired) return undefined;
    return `approving ${approval.uid} at ${(approval.at / 1000).toFixed(3)} s left ${slots.size} healthy (${[...slots].join(" ")}), and ${desired} must stay`;
  }

  return {
    noteLimit: (limit) => limits.push({ at: scheduler.now(), limit }),
    noteHealth(cluster, { uid, name }, healthy) {
      if (!pods.has(uid)) pods.set(uid, { slot: `${cluster}/${name}`, spans: [] });
      const { spans } = pods.get(uid);
      const open = spans.at(-1)?.to === Infinity;
      if (healthy && !open) spans.push({ from: scheduler.now(), to: Infinity });
      if (!healthy && open) spans.at(-1).to = scheduler.now();
    },
    /** Returns a violation if this is a repeat of nothing. */
    noteApproval(approval) {
      if (approval.reason !== "Repeat") return void approvals.push({ ...approval, at: scheduler.now() });
      const isOriginal = ({ uid, by, at, reason }) =>
        uid === approval.uid && by === approval.by && COUNTED.includes(reason) && scheduler.now() - at < 7_000;
      const original = approvals.findLast(isOriginal);
      if (!original) return `${approval.uid} was approved as a repeat of no recent approval`;
      original.commits ||= approval.commits;
    },
    counted: () => approvals.filter(({ reason }) => COUNTED.includes(reason)),
    violation(expected) {
      return this.counted()
        .map((approval) => violationOf(approval, expected))
        .find(Boolean);
    },
  };
}
