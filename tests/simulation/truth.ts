export function desiredBy({ minAvailable, maxUnavailable }, expected) {
  const pods = (limit) =>
    typeof limit === "number" ? limit : Math.ceil((Number.parseInt(limit, 10) * expected) / 100);
  return maxUnavailable === undefined ? pods(minAvailable ?? 0) : expected - pods(maxUnavailable);
}

/** The entries of a timeline that were in force at any moment from `from` to `to`. */
function during(timeline, from, to) {
  return timeline.filter(({ at }, index) => at <= to && !(timeline[index + 1]?.at < from));
}

/** What really happened, as the world records it. Nothing in here comes from a guard. */
export function createTruth(scheduler) {
  const [pods, budgets] = [new Map(), new Map()];
  const add = (timelines, cluster, app, entry) => {
    const key = `${cluster.name}/${app}`;
    if (!timelines.has(key)) timelines.set(key, [{ at: -Infinity, pods: [], size: 0 }]);
    timelines.get(key).push({ at: scheduler.now(), ...entry });
  };
  return {
    /** Each request that a webhook allowed: when, and whether its pod then went. */
    approvals: [],
    /** Each delete that was allowed after its pod had been replaced, as an approval of the pod that then had the name. */
    successorApprovals: [],
    /** The spans of time in which the world misbehaved. */
    faults: [],
    /** The times at which the probe said yes to each pod. */
    probeConsents: [],
    notePods(cluster, app) {
      const workload = cluster.workloads.get(app);
      if (workload.kind === "Job") return;
      add(pods, cluster, app, { pods: workload.pods(), size: workload.knownSize, ownerUid: workload.ownerUid });
    },
    noteBudget: (cluster, app, spec) => add(budgets, cluster, app, { spec }),
    specOf: (cluster, app) => budgets.get(`${cluster.name}/${app}`).at(-1).spec,
    specsDuring: (cluster, app, from, to) =>
      during(budgets.get(`${cluster.name}/${app}`) ?? [{}], from, to).map(({ spec }) => spec),
    statesDuring: (cluster, app, from, to) => during(pods.get(`${cluster.name}/${app}`) ?? [], from, to),
  };
}
