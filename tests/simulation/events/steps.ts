/** The steps that events are made of. */
export function createSteps(world) {
  const { random, scheduler, note } = world;
  const db = (cluster) => cluster.workloads.get("db");
  const anyPod = (cluster) => random.pick(db(cluster).pods());
  const soon = (limitMs, action) => scheduler.after(random.between(0, limitMs), action);

  function disrupt(cluster, pod = anyPod(cluster), repeats = 2) {
    const action = random.pick([
      "eviction",
      "eviction",
      "delete",
      "delete",
      "collection-delete",
      cluster.isGoOriginal ? "delete" : "restart",
    ]);
    const commitShare = random.pick([0, 0, 0.001, random.next(), random.between(0.93, 1), null]);
    const hangUp = new AbortController();
    if (random.chance(0.05)) soon(100, () => hangUp.abort());
    void world.disrupt(cluster, pod, { action, commitShare, signal: hangUp.signal, user: random.pick(["one", "two"]) });
    if (pod && repeats > 0 && random.chance(0.3))
      soon(6_000, () => disrupt(cluster, cluster.pods.get(pod.name), repeats - 1));
  }

  function race() {
    for (const cluster of world.clusters)
      for (let count = random.int(0, 2); count > 0; count--) soon(20, () => disrupt(cluster));
  }

  function failPod(cluster) {
    const pod = anyPod(cluster);
    if (!pod) return;
    const crashes = !cluster.isGoOriginal && random.chance(0.3);
    note(`${cluster.name}: ${pod.name} (${pod.uid}) ${crashes ? "fails" : "stops being Ready"}`);
    cluster.change(pod, { ready: false, ...(crashes && { phase: "Failed" }) });
    // People remove the pods that fail, at times before any cache has heard of it.
    if (random.chance(0.6)) soon(random.pick([10, 2_000]), () => disrupt(cluster, cluster.pods.get(pod.name)));
    soon(40_000, () => (crashes ? db(cluster).commitDelete(pod) : db(cluster).recover(pod)));
  }

  function kill(cluster) {
    if (cluster.mustStayUp || cluster.isGoOriginal) return;
    world.kill(cluster, random.int(0, cluster.replicas.length - 1));
    soon(random.pick([200, 8_000]), () => world.startMissingReplicas(cluster));
  }

  /** From now on, the guards of this cluster know its pods only as they are at this moment. */
  function freezeView(cluster) {
    for (const replica of cluster.replicas.filter((each) => each?.streams)) {
      replica.checkFreshness();
      scheduler.after(50, () => replica.streams.pods.stall(14_000));
    }
  }

  return { db, anyPod, soon, disrupt, race, failPod, kill, freezeView };
}
