import { desiredBy } from "./truth.js";

/** A guard may act on a view that is 10 s old, by a clock that drifts. */
const VIEW_MS = 10_100;
const REPEAT_MS = 5_100;
/** A lock lasts 5 s from just before its approval. */
const PACE_MS = 4_400;
/** How long after its API server last failed it a replica may still hold a reservation back. */
const CATCH_UP_MS = 10_000;

const seconds = (ms) => `${(ms / 1000).toFixed(3)} s`;
const incarnationOf = ({ uid, restarts }) => `${uid}#${restarts?.main ?? 0}`;

/**
 * Judges every approval by the world's own records. It shares no code with the guard, and reads neither its
 * reasons nor its reports. Where a guard was entitled to an older view, it takes the kindest one.
 */
export function findViolation({ truth, clusters }) {
  const { approvals, successorApprovals, faults } = truth;
  const versionsOf = ({ cluster, pod, askedAt, at }, from = askedAt) =>
    truth
      .statesDuring(cluster, pod.app, from, at)
      .map(({ pods, ownerUid }) => ({ ownerUid, pod: pods.find(({ uid }) => uid === pod.uid) }));
  const specsOf = ({ cluster, pod, at }, from = at - VIEW_MS) => truth.specsDuring(cluster, pod.app, from, at);

  /** "unguarded" needs no reservation. "promised" goes even if it cannot be reserved, and "policy" only if it is. */
  function exemptionOf(approval) {
    const { cluster, pod, askedAt } = approval;
    const versions = [{ pod, ownerUid: pod.owner.uid }, ...versionsOf(approval)];
    const specs = specsOf(approval, askedAt - VIEW_MS);
    const was = (test) => versions.some((version) => test(version.pod));
    if (cluster.isXpdb || specs.includes(undefined)) return "unguarded";
    if (was((it) => !it || it.terminating || it.phase === "Failed" || !it.labels.app)) return "unguarded";
    const isWaived = cluster.neverRefuse || specs.some(({ suspend, enforcement }) => suspend || enforcement === "Warn");
    if (
      isWaived ||
      was((it) => it.phase === "Pending" || it.disruptedBy) ||
      versions.some(({ ownerUid }) => ownerUid !== pod.owner.uid)
    )
      return "promised";
    const freesUnready = specs.some((spec) => spec.unhealthyPodEvictionPolicy === "AlwaysAllow");
    return was((it) => it.marks?.["xpdb.form3.tech/allow-disruption"] || (freesUnready && !it.ready))
      ? "policy"
      : undefined;
  }

  /** The most healthy pods, and the fewest expected, that each cluster had at any moment of the span. */
  function kindestCounts({ pod, at }, spec, from, isLost) {
    const isGrouped = (spec.groupBy ?? []).length > 0;
    return clusters.map((cluster) => {
      const { labelsOf } = cluster.workloads.get(pod.app);
      const inGroup = (ordinal) => !isGrouped || labelsOf(ordinal).shard === pod.labels.shard;
      const states = truth.statesDuring(cluster, pod.app, from, at);
      const owners = new Set(states.map(({ ownerUid }) => ownerUid));
      const hasSettled = (it) => !spec.minReadySeconds || at - it.readyAt >= spec.minReadySeconds * 995;
      const isHealthy = (it) =>
        it.ready &&
        !it.terminating &&
        it.labels.app &&
        inGroup(it.ordinal) &&
        owners.has(it.owner.uid) &&
        !isLost(it) &&
        hasSettled(it);
      const sizeOf = ({ size }) => Array.from({ length: size }).filter((_, ordinal) => inGroup(ordinal)).length;
      return {
        cluster,
        healthy: Math.max(...states.map(({ pods }) => pods.filter(isHealthy).length)),
        size: Math.min(...states.map(sizeOf)),
      };
    });
  }

  const sum = (rows, field) => rows.reduce((total, row) => total + row[field], 0);

  function fits(spec, rows, { cluster }) {
    if (sum(rows, "healthy") >= desiredBy(spec, sum(rows, "size"))) return true;
    const own = rows.find((row) => row.cluster === cluster);
    const othersAreWhole = rows.every((row) => row === own || row.healthy >= row.size);
    return (
      spec.withinOneCluster !== undefined && othersAreWhole && own.healthy >= desiredBy(spec.withinOneCluster, own.size)
    );
  }

  /** A pod that went against a promise while its Lease could not be written is the one thing that no guard can show. */
  function wasHidden({ replica, askedAt, at, exemption }, when) {
    if (exemption !== "promised") return false;
    let failingUntil = 0;
    for (const fault of replica.writeFaults) {
      if (fault >= askedAt - CATCH_UP_MS && fault <= Math.max(at, failingUntil)) failingUntil = fault + CATCH_UP_MS;
    }
    return failingUntil > 0 && (when < failingUntil || replica.killedAt < failingUntil);
  }

  function tooMany(approval, others) {
    const { pod, askedAt, at } = approval;
    const earlier = others.filter(
      (other) => other.at < askedAt && other.exemption !== "unguarded" && !wasHidden(other, askedAt),
    );
    // Of two that overlap, the one that reserved later vouches for both, by a count from after the first was asked.
    const overlapping = others.filter((other) => other.at >= askedAt && other.at <= at && !other.exemption);
    for (const [lost, from] of [
      [earlier, at - VIEW_MS],
      [[...earlier, ...overlapping], askedAt - VIEW_MS],
    ]) {
      const gone = new Set(lost.map((other) => (other.takesPod ? other.pod.uid : incarnationOf(other.pod))));
      const isLost = (it) => it.uid === pod.uid || gone.has(it.uid) || gone.has(incarnationOf(it));
      const vouchers = [approval, ...lost.filter((other) => other.at >= askedAt)];
      const counts = vouchers.flatMap((voucher) =>
        specsOf({ ...voucher, at }, from).flatMap((spec) =>
          spec ? { spec, voucher, rows: kindestCounts(approval, spec, from, isLost) } : [],
        ),
      );
      if (counts.some(({ spec, rows, voucher }) => fits(spec, rows, voucher))) continue;
      const [{ rows, spec }] = counts;
      return `left ${rows.map(({ cluster, healthy, size }) => `${cluster.name}: ${healthy} of ${size}`).join(", ")} under ${JSON.stringify(spec)}`;
    }
  }

  function tooSoon(approval, previous) {
    if (!previous || approval.at - previous.at >= PACE_MS) return undefined;
    const from = previous.askedAt - VIEW_MS;
    const specs = clusters.flatMap((cluster) => truth.specsDuring(cluster, approval.pod.app, from, approval.at));
    const isSerial = specs.every((spec) => spec && (spec.probe || spec.pacing !== "Parallel") && !spec.groupBy);
    const isCalm = !faults.some(([start, end]) => start <= approval.at && end >= previous.askedAt - REPEAT_MS);
    const maybeSurplus = (one) => {
      const rows = kindestCounts(
        { ...one, at: approval.at },
        specs[0],
        from - REPEAT_MS,
        (it) => it.uid === one.pod.uid,
      );
      return !specs.every(({ probe }) => probe) && sum(rows, "healthy") >= sum(rows, "size");
    };
    if (!isSerial || !isCalm || maybeSurplus(approval) || maybeSurplus(previous)) return undefined;
    return `came ${seconds(approval.at - previous.at)} after ${previous.pod.uid}'s under Serial pacing`;
  }

  function unasked(approval) {
    const { pod, askedAt, at } = approval;
    if (versionsOf(approval, at - VIEW_MS).every((version) => version.pod?.marks?.["pre-activity.xpdb.form3.tech/x"]))
      return "ignored its pre-activity";
    const consented = truth.probeConsents.some(([uid, when]) => uid === pod.uid && when >= askedAt && when <= at);
    return specsOf(approval).every(({ probe }) => probe) && !consented ? "did not have the probe's consent" : undefined;
  }

  const judged = approvals.filter(({ cluster, pod }) => cluster.workloads.get(pod.app).kind !== "Job");
  for (const approval of judged) approval.exemption = exemptionOf(approval);

  function problemAsCounted(approval, before) {
    const related = judged.filter((other) => other.pod.app === approval.pod.app && other.pod.uid !== approval.pod.uid);
    const others = related.filter(({ commits }) => commits);
    const previous = before.findLast((other) => related.includes(other) && !other.exemption);
    return unasked(approval) ?? tooMany(approval, others) ?? tooSoon(approval, previous);
  }

  const repeats = (approval, other) =>
    other.replica === approval.replica &&
    other.pod.uid === approval.pod.uid &&
    other.at <= approval.at &&
    approval.askedAt - other.at <= REPEAT_MS &&
    other.takesPod === approval.takesPod;

  /** A second review of one delete rests on the first one's count. That first one must stand by itself. */
  function isSoundRepeat(approval, before) {
    const isSound = (first) =>
      !problemAsCounted(
        first,
        before.filter(({ at }) => at <= first.at),
      );
    return (
      before.some((first) => repeats(approval, first) && !first.problem) ||
      successorApprovals.some((first) => repeats(approval, first) && isSound(first))
    );
  }

  for (const [index, approval] of judged.entries()) {
    const before = judged.slice(0, index);
    approval.problem = approval.exemption ? undefined : problemAsCounted(approval, before);
    if (approval.problem && !isSoundRepeat(approval, before))
      return `approving ${approval.pod.uid} at ${seconds(approval.at)} ${approval.problem}`;
  }
}
