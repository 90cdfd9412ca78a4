// The oracle's arithmetic.
import { desiredBy, selects } from "./truth.js";

export const sum = (rows, field) => rows.reduce((total, row) => total + row[field], 0);

/** Whether the budget is still bound to hold the pods of every owner that the app has lost. */
function holdsOwners({ deletedOwnerPolicy, forgetMissingAfterSeconds = 900 }, history, at) {
  const isTooLong = (state, index) => {
    const endedAt = history.slice(index).find(({ ownerUid }) => ownerUid)?.at ?? at;
    return endedAt - state.at >= 995 * forgetMissingAfterSeconds;
  };
  const losesOwner = (state, index) => !state.ownerUid && history[index - 1]?.ownerUid;
  return (
    deletedOwnerPolicy === "Hold" &&
    !history.some((state, index) => losesOwner(state, index) && isTooLong(state, index))
  );
}

/** The most healthy pods, and the fewest expected, that each cluster had at any moment from `from` until the approval. */
export function kindestCounts(world, approval, { spec, shard, from, isLost }) {
  const { truth, clusters } = world;
  const { pod, at } = approval;
  const inGroup = ({ labels }) => !spec.groupBy?.length || labels.shard === shard;
  const hasSettled = (it) => !spec.minReadySeconds || at - it.readyAt >= spec.minReadySeconds * 995;
  const isUp = (it) => it.ready && !it.terminating && hasSettled(it) && !isLost(it);
  return clusters.map((cluster) => {
    const states = truth.statesDuring(cluster, pod.app, from, at);
    const owners = new Set(states.map(({ ownerUid }) => ownerUid));
    const isHealthy = (it) =>
      isUp(it) && selects(spec, it) && inGroup(it) && (owners.has(it.owner.uid) || spec.deletedOwnerPolicy === "Hold");
    const healthy = Math.max(...states.map(({ pods }) => pods.filter(isHealthy).length));
    const isHeld = holdsOwners(spec, truth.statesDuring(cluster, pod.app, Number.NEGATIVE_INFINITY, at), at);
    const placesIn = (state) => (state.isKnownIfReleased || isHeld ? state.places : []);
    const places = Math.min(...states.map((state) => placesIn(state).filter(inGroup).length));
    const size = Math.min(...truth.specsDuring(cluster, spec.name, from, at).map((own) => own?.expectedPods ?? places));
    const isDeclared = truth.specsDuring(cluster, spec.name, from, at).some((own) => own?.expectedPods !== undefined);
    const inZone = (zone) => ({
      healthy: Math.max(...states.map(({ pods }) => pods.filter((it) => isHealthy(it) && it.zone === zone).length)),
      size: isDeclared
        ? 0
        : Math.min(...states.map((state) => placesIn(state).filter((it) => inGroup(it) && it.zone === zone).length)),
    });
    return { cluster, size, healthy, inZone };
  });
}

/** Pods beyond one cluster's size make up for nothing in another, unless the limit is a whole-number `minAvailable`. */
function holds(spec, rows) {
  if (sum(rows, "healthy") < desiredBy(spec, sum(rows, "size"))) return false;
  if (spec.maxUnavailable === undefined && typeof spec.minAvailable !== "string") return true;
  const down = rows.reduce((total, { size, healthy }) => total + Math.max(0, size - healthy), 0);
  // A guard may know of more members than it is bound to, and this pod may be one of them.
  const most = rows.reduce((total, { size, healthy }) => total + Math.max(size, healthy), 1);
  return down <= most - desiredBy(spec, most);
}

/** Whether all that is down is in one zone, and within its limit. */
function fitsOneZone({ withinOneDomain }, rows) {
  const byZone = ["x", "y", "z"].map((zone) => rows.map(({ inZone }) => inZone(zone)));
  const [short, another] = byZone.filter((own) => own.some(({ size, healthy }) => healthy < size));
  return !another && (!short || holds(withinOneDomain, short));
}

export function fits(spec, rows, cluster) {
  if (holds(spec, rows) || (spec.withinOneDomain && fitsOneZone(spec, rows))) return true;
  const own = rows.find((row) => row.cluster === cluster);
  const othersAreWhole = rows.every((row) => row === own || row.healthy >= row.size);
  return (
    spec.withinOneCluster !== undefined && othersAreWhole && own.healthy >= desiredBy(spec.withinOneCluster, own.size)
  );
}
