// Judges every approval by the world's own records. It shares no code with the guard, and reads neither its
// reasons nor its reports. Where a guard was entitled to an older view, it takes the kindest one.
import { EXCUSES, obligationsOf } from "./excuses.js";
import { fits, kindestCounts } from "./room.js";
import { VIEW_MS } from "./truth.js";

/** How long a fault can go on affecting a lock. */
const LOCK_MS = 5_100;
const FREEZE_MS = 3_000;
/** A lock lasts 5 s from just before its approval. */
const PACE_MS = 4_400;
/** How long after its API server last failed it a replica may still hold a reservation back. */
const CATCH_UP_MS = 10_000;

/** A pod that has been approved for about this long, and has not gone, is stalled. */
const STALLED_MS = 27_500;
const NEVER_REFUSED = ["the guard has --dry-run", "its budget was suspended or only warned"];

const seconds = (ms) => `${(ms / 1000).toFixed(3)} s`;
const incarnationOf = ({ uid, restarts }) => `${uid}#${restarts?.main ?? 0}`;

/** A pod that went against a promise while its Lease could not be written is the one thing that no guard can show. */
function wasHidden({ replica, askedAt, at, excuse }, when) {
  if (EXCUSES[excuse] !== "promised") return false;
  let failingUntil = 0;
  for (const fault of replica.writeFaults) {
    if (fault >= askedAt - CATCH_UP_MS && fault <= Math.max(at, failingUntil)) failingUntil = fault + CATCH_UP_MS;
  }
  return failingUntil > 0 && (when < failingUntil || replica.killedAt < failingUntil);
}

class Oracle {
  constructor(world) {
    this.world = world;
    this.truth = world.truth;
    const withObligations = (approval) => ({ ...approval, ...obligationsOf(world.truth, approval) });
    this.approvals = world.truth.approvals.map(withObligations);
  }

  problemOf(approval) {
    for (const budget of approval.budgets ?? []) {
      const problem =
        this.ignoredPreActivity(approval) ??
        this.ignoredFreeze(approval, budget) ??
        this.ignoredWindows(approval, budget) ??
        this.lackedConsent(approval, budget) ??
        this.tooManyGone(approval, budget) ??
        this.tooManyAtOnce(approval, budget) ??
        this.tooSoon(approval, budget);
      if (problem) return problem;
    }
  }

  ignoredPreActivity({ cluster, pod, at }) {
    const hasIt = ({ pods }) =>
      pods.find(({ uid }) => uid === pod.uid)?.marks?.["pre-activity.xpdb.form3.tech/x"] !== undefined;
    return this.truth.statesDuring(cluster, pod.app, at - VIEW_MS, at).every(hasIt)
      ? "ignored its pre-activity"
      : undefined;
  }

  /** A freeze holds everywhere within 3 s, or within the age of a view if something is wrong. */
  ignoredFreeze({ cluster, askedAt, at }, budget) {
    const isCalm = this.wasCalm(askedAt - VIEW_MS, at);
    const isFrozen = (spec) => spec?.frozenUntil > at && !spec.suspend && spec.enforcement !== "Warn";
    const own = this.truth.specsDuring(cluster, budget, at - VIEW_MS, at);
    // A cluster that is counted as down cannot be heard.
    const mayMissOne = own.some((spec) => spec?.unreachablePeerPolicy === "CountAsDown") && !isCalm;
    const frozen = (mayMissOne ? [cluster] : this.world.clusters).find((each) =>
      this.truth.specsDuring(each, budget, at - (isCalm ? FREEZE_MS : VIEW_MS), at).every(isFrozen),
    );
    return frozen && `ignored the freeze in ${frozen.name}`;
  }

  ignoredWindows(approval, budget) {
    const { cluster, askedAt, at } = approval;
    const minutesOf = (time) => 60 * Number(time.slice(0, 2)) + Number(time.slice(3));
    const isOpenAt =
      (ms) =>
      ({ start, end }) => {
        const [now, from, to] = [(ms + cluster.skewMs) / 60_000, minutesOf(start), minutesOf(end)];
        return from < to ? now >= from && now < to : now >= from || now < to;
      };
    const specs = this.truth.specsDuring(cluster, budget, at - VIEW_MS, at);
    const wasOpen = specs.some(({ windows }) => !windows || [askedAt, at].some((ms) => windows.some(isOpenAt(ms))));
    return wasOpen || this.maybeSurplus(approval, specs[0], askedAt - VIEW_MS, at)
      ? undefined
      : "was outside its windows";
  }

  wasCalm(from, to) {
    return !this.truth.faults.some(([start, end]) => start <= to && end >= from);
  }

  /** Whether the pod's owner had more pods than it wanted at any moment. */
  maybeSurplus({ cluster, pod }, spec, from, at) {
    const { size } = kindestCounts(
      this.world,
      { pod, at },
      { spec: { ...spec, groupBy: undefined }, from, isLost: () => false },
    ).find((row) => row.cluster === cluster);
    const states = this.truth.statesDuring(cluster, pod.app, from, at);
    return states.some(({ pods }) => pods.length > size || pod.ordinal >= size);
  }

  lackedConsent({ cluster, pod, askedAt, at }, budget) {
    const isProbed = this.truth.specsDuring(cluster, budget, at - VIEW_MS, at).every(({ probe }) => probe);
    const isConsent = (consent) =>
      consent.uid === pod.uid && consent.budget === budget && consent.at >= askedAt && consent.at <= at;
    return isProbed && !this.truth.probeConsents.some(isConsent) ? "did not have the probe's consent" : undefined;
  }

  /** The approvals of the app's other pods. */
  othersOf({ pod }) {
    return this.approvals.filter((other) => other.pod.app === pod.app && other.pod.uid !== pod.uid);
  }

  /** A stalled pod that may not be refused is let go without a new reservation, so that others get their turn. */
  wasStalled({ pod, at, excuse }) {
    const isEarlier = (other) => other.pod.uid === pod.uid && at - other.at >= STALLED_MS;
    return NEVER_REFUSED.includes(excuse) && this.approvals.some(isEarlier);
  }

  /** Those that were given before this one was asked for, and that its count was bound to see. */
  earlierThan(approval) {
    const { askedAt } = approval;
    const wasVisible = (other) =>
      EXCUSES[other.excuse] !== "unguarded" && !wasHidden(other, askedAt) && !this.wasStalled(other);
    return this.othersOf(approval).filter((other) => other.commits && other.at < askedAt && wasVisible(other));
  }

  tooManyGone(approval, budget) {
    return this.shortfall(approval, budget, this.earlierThan(approval), [approval], approval.at - VIEW_MS);
  }

  /** Of two that overlap, the one that reserved later vouches for both, by a count from after the first was asked. */
  tooManyAtOnce(approval, budget) {
    const { askedAt, at } = approval;
    const isRival = (other) =>
      other.budgets?.includes(budget) && other.shards.length === 1 && this.shareGroup(approval, other, budget);
    const rivals = this.othersOf(approval).filter(
      (other) => other.commits && other.at >= askedAt && other.at <= at && isRival(other),
    );
    return this.shortfall(
      approval,
      budget,
      [...this.earlierThan(approval), ...rivals],
      [approval, ...rivals],
      askedAt - VIEW_MS,
    );
  }

  shareGroup({ cluster, at, shards }, other, budget) {
    const isGrouped = this.truth.specsDuring(cluster, budget, at - VIEW_MS, at).some(({ groupBy }) => groupBy);
    return !isGrouped || shards.every((shard) => other.shards.includes(shard));
  }

  /** What the approval left, if that is too little under every version of the budget that a voucher may have seen. */
  shortfall(approval, budget, lost, vouchers, from) {
    const gone = new Set(lost.map((other) => (other.takesPod ? other.pod.uid : incarnationOf(other.pod))));
    const isLost = (it) => it.uid === approval.pod.uid || gone.has(it.uid) || gone.has(incarnationOf(it));
    const counts = vouchers.flatMap(({ cluster }) =>
      this.truth
        .specsDuring(cluster, budget, from, approval.at)
        .filter(Boolean)
        .flatMap((spec) =>
          approval.shards.map((shard) => ({
            spec,
            cluster,
            rows: kindestCounts(this.world, approval, { spec, shard, from, isLost }),
          })),
        ),
    );
    if (counts.some(({ spec, rows, cluster }) => fits(spec, rows, cluster))) return undefined;
    const [{ rows, spec }] = counts;
    return `left ${rows.map(({ cluster, healthy, size }) => `${cluster.name}: ${healthy} of ${size}`).join(", ")} under ${JSON.stringify(spec)}`;
  }

  tooSoon(approval, budget) {
    const previous = this.othersOf(approval).findLast(
      (other) => other.at <= approval.at && other.budgets?.includes(budget),
    );
    if (!previous || approval.at - previous.at >= PACE_MS) return undefined;
    const from = previous.askedAt - VIEW_MS;
    const specs = this.world.clusters.flatMap((cluster) => this.truth.specsDuring(cluster, budget, from, approval.at));
    const isSerial = specs.every((spec) => spec && (spec.probe || spec.pacing !== "Parallel") && !spec.groupBy);
    if (!isSerial || !this.wasCalm(previous.askedAt - LOCK_MS, approval.at)) return undefined;
    const maybeSurplus = (one) =>
      !specs.every(({ probe }) => probe) && this.maybeSurplus(one, specs[0], from - LOCK_MS, approval.at);
    if (maybeSurplus(approval) || maybeSurplus(previous)) return undefined;
    return `came ${seconds(approval.at - previous.at)} after ${previous.pod.uid}'s under Serial pacing`;
  }
}

/** One finding for each approval: the budgets that it was judged by and any violation, or else its excuse. */
export function audit(world) {
  const oracle = new Oracle(world);
  return oracle.approvals.map((approval) => {
    if (approval.excuse) return { excuse: approval.excuse };
    const problem = oracle.problemOf(approval);
    const violation = problem && `approving ${approval.pod.uid} at ${seconds(approval.at)} ${problem}`;
    return { judgedBy: approval.budgets, violation };
  });
}

export const findViolation = (world) => audit(world).find(({ violation }) => violation)?.violation;
