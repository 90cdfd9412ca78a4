/** A guard may act on a view that is 10 s old, by a clock that drifts. */
export const VIEW_MS = 10_100;

export function desiredBy({ minAvailable, maxUnavailable }, expected) {
  const pods = (limit) =>
    typeof limit === "number" ? limit : Math.ceil((Number.parseInt(limit, 10) * expected) / 100);
  return maxUnavailable === undefined ? pods(minAvailable ?? 0) : expected - pods(maxUnavailable);
}

/** The entries of a timeline that were in force at any moment from `from` to `to`. */
function during(timeline, from, to) {
  return timeline.filter(({ at }, index) => at <= to && !(timeline[index + 1]?.at < from));
}

/** A budget selects the app of its own name, unless it says otherwise. */
export function selects({ name, selector }, pod) {
  return Object.entries(selector?.matchLabels ?? { app: name }).every(([key, value]) => pod.labels[key] === value);
}

/** What really happened, as the world records it. Nothing in here comes from a guard. */
export function createTruth(scheduler) {
  const [pods, budgets] = [new Map(), new Map()];
  function add(timelines, cluster, name, entry) {
    const key = `${cluster.name}/${name}`;
    // The world is set up before time runs, so no guard can have a view of anything earlier.
    if (scheduler.now() === 0) return timelines.set(key, [{ at: -Infinity, ...entry }]);
    if (!timelines.has(key)) timelines.set(key, [{ at: -Infinity, pods: [], places: [] }]);
    timelines.get(key).push({ at: scheduler.now(), ...entry });
  }
  const budgetNames = new Set();
  return {
    /** Each request that a webhook allowed: when, and whether its pod then went. */
    approvals: [],
    /** The spans of time in which the world misbehaved. */
    faults: [],
    /** Each time that a budget's probe said yes to a pod. */
    probeConsents: [],
    budgetNames,
    notePods(cluster, app) {
      const workload = cluster.workloads.get(app);
      if (workload.kind === "Job" || workload.isUnmodelled) return;
      add(pods, cluster, app, {
        pods: workload.pods(),
        places: workload.knownPlaces(),
        isKnownIfReleased: workload.isKnownIfReleased(),
        ownerUid: workload.ownerUid,
        scale: workload.size,
      });
    },
    noteBudget(cluster, name, spec) {
      budgetNames.add(name);
      add(budgets, cluster, name, { spec: spec ? { ...spec, name } : undefined });
    },
    specOf: (cluster, name) => budgets.get(`${cluster.name}/${name}`).at(-1).spec,
    specsDuring: (cluster, name, from, to) =>
      during(budgets.get(`${cluster.name}/${name}`) ?? [{ at: -Infinity }], from, to).map(({ spec }) => spec),
    statesDuring: (cluster, app, from, to) => during(pods.get(`${cluster.name}/${app}`) ?? [], from, to),
  };
}
