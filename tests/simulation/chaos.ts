import { NAMESPACE } from "./cluster.js";

export function drawPlan(random) {
  const hasXpdb = random.chance(0.15);
  const clusters = Array.from({ length: random.int(2, 5) }, (_, index) => {
    if (hasXpdb && index === 1) return { isXpdb: true };
    const inMemory = random.chance(0.1);
    return { inMemory, replicas: inMemory ? 1 : random.int(1, 3), neverRefuse: index === 2 && random.chance(0.3) };
  });
  const timeoutMs = random.pick([1_600, 1_600, 1_600, 4_000, 9_000, 29_000]);
  const slowly =
    (...limits) =>
    () =>
      random.between(0, random.pick(limits));
  return {
    clusters,
    listedAgain: random.chance(hasXpdb ? 0.5 : 0.1) ? [hasXpdb ? 1 : random.int(0, clusters.length - 1)] : [],
    // Groups need remembered members, which the memory store does not keep.
    shape: !clusters.some(({ inMemory }) => inMemory) && random.chance(0.25) ? { groupBy: ["shard"] } : {},
    isFocused: random.chance(0.4),
    hopMs: random.pick([1, 3, 10, 20]),
    lossRate: random.pick([0, 0, 0.01, 0.08]),
    // x-pdb needs two round trips, and a test for duplicates three more.
    linkMs: random.pick([0, 0, 0, 50, hasXpdb ? 0 : 280]),
    probeMs: random.pick([5, 300]),
    drift: random.pick([0, 0.002]),
    timeoutMs,
    startMs: slowly(500, 5_000, 60_000),
    stopMs: slowly(20, 20, 3_000, 50_000),
    probeAllows: () => random.chance(0.8),
  };
}

/** x-pdb and the memory store remember nothing, so their clusters run plain StatefulSets. */
export function addDatabase({ random, addApp, shape }) {
  const kinds = ["StatefulSet", "StatefulSet", "LateLabel", "Rollout", "Scaled", "Unscaled"];
  addApp("db", ({ isXpdb, inMemory }) => ({
    kind: isXpdb || inMemory ? "StatefulSet" : random.pick(kinds),
    size: random.int(1, shape.groupBy ? 4 : 3),
    shards: shape.groupBy ? 2 : 1,
  }));
}

export function editBudget(world) {
  const { random } = world;
  const expected = Math.max(
    2,
    world.clusters.reduce((sum, { workloads }) => sum + workloads.get("db").size, 0),
  );
  const room = random.int(1, Math.min(random.pick([3, 6]), expected));
  const limit = random.pick([
    { maxUnavailable: room },
    { maxUnavailable: 1 },
    { maxUnavailable: `${Math.floor((100 * room) / expected)}%` },
    { minAvailable: expected - room },
    { minAvailable: random.int(1, expected - 1) },
    { minAvailable: "60%" },
  ]);
  const pacing = random.pick(["Serial", "Parallel", undefined]);
  const shared = {
    ...world.shape,
    ...(random.chance(0.25) && { withinOneCluster: { maxUnavailable: random.pick([2, 3, "100%"]) } }),
    ...(random.chance(0.2) && { minReadySeconds: random.pick([2, 20]) }),
    unreachablePeerPolicy: random.pick(["Block", "CountAsDown"]),
    ...(random.chance(0.2) && { probe: { endpoint: "probe" } }),
  };
  const waysOut = [{ suspend: true }, { enforcement: "Warn" }, { unhealthyPodEvictionPolicy: "AlwaysAllow" }];
  world.setBudget("db", { ...limit, ...shared }, ({ isXpdb }) => ({
    pacing: pacing ?? random.pick(["Serial", "Parallel"]),
    ...(!isXpdb && random.chance(0.25) && random.pick(waysOut)),
  }));
}

/** The things that can happen, each as often as it is listed. Each takes the cluster that it happens to. */
export function drawEvents(world) {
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
      cluster.isXpdb ? "delete" : "restart",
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

  /** A delete commits at the last moment, unseen by the caches, and others ask just as its reservation may lapse. */
  function lateCommit(cluster) {
    void world.disrupt(cluster, anyPod(cluster), { commitShare: random.between(0.97, 1) });
    scheduler.after(random.between(31_000, 34_000), () => {
      note(`${cluster.name}: the watches of its pods are silent`);
      for (const replica of cluster.replicas) if (random.chance(0.8)) replica?.streams?.pods.stall(12_000);
    });
    scheduler.after(random.between(38_000, 42_000), race);
  }

  /** Many requests queue under a wide budget, which is then cut. */
  function cutWhileWaiting() {
    world.setBudget("db", { ...world.shape, maxUnavailable: 9 });
    for (const each of world.clusters)
      for (const pod of db(each).pods())
        soon(100, () => void world.disrupt(each, pod, { timeoutMs: each.isXpdb ? 1_600 : 29_000 }));
    scheduler.after(300, () => world.setBudget("db", { ...world.shape, maxUnavailable: 0 }));
  }

  function failPod(cluster) {
    const pod = anyPod(cluster);
    if (!pod) return;
    const crashes = !cluster.isXpdb && random.chance(0.3);
    note(`${cluster.name}: ${pod.name} (${pod.uid}) ${crashes ? "fails" : "stops being Ready"}`);
    cluster.change(pod, { ready: false, ...(crashes && { phase: "Failed" }) });
    // People remove the pods that fail, at times before any cache has heard of it.
    if (random.chance(0.6)) soon(random.pick([10, 2_000]), () => disrupt(cluster, cluster.pods.get(pod.name)));
    soon(40_000, () => (crashes ? db(cluster).commitDelete(pod) : db(cluster).recover(pod)));
  }

  function freeUnready(cluster) {
    if (cluster.isXpdb || !cluster.budgets.has("db")) return;
    cluster.setBudget("db", { ...world.truth.specOf(cluster, "db"), unhealthyPodEvictionPolicy: "AlwaysAllow" });
    failPod(cluster);
  }

  const editPod = (what, fields) => (cluster) => {
    const pod = !cluster.isXpdb && anyPod(cluster);
    if (!pod) return;
    note(`${cluster.name}: ${pod.name} (${pod.uid}) ${what}`);
    cluster.change(pod, fields);
  };

  function kill(cluster) {
    if (cluster.mustStayUp || cluster.isXpdb) return;
    world.kill(cluster, random.int(0, cluster.replicas.length - 1));
    soon(random.pick([200, 8_000]), () => world.startMissingReplicas(cluster));
  }

  /** One direction only, so that it looks different from each side. */
  function partition(from) {
    const others = world.clusters.filter(() => random.chance(0.6));
    const links = others.map((to) => (random.chance(0.5) ? `${from.name}>${to.name}` : `${to.name}>${from.name}`));
    note(`no calls get through: ${links.join(" ")}`);
    for (const link of links) world.partitions.add(link);
    soon(20_000, () => links.map((link) => world.partitions.delete(link)));
  }

  function lag(cluster) {
    const [replica, ms, cutOff] = [random.pick(cluster.replicas), random.between(0, 25_000), random.chance(0.3)];
    if (!replica?.streams) return;
    const silent = Object.keys(replica.streams).filter(() => cutOff || random.chance(0.6));
    note(
      `${replica.name}: its ${cutOff ? "API server is" : `watches of ${silent} are`} silent for ${(ms / 1000).toFixed(1)} s`,
    );
    for (const name of silent) replica.streams[name].stall(ms);
    if (cutOff) replica.cutUntil = scheduler.now() + ms;
  }

  function failReads(cluster) {
    const pattern = random.pick([/^owner/, /^db-/, /^budgets/]);
    note(`${cluster.name}: reads of ${pattern} fail`);
    world.noteFault(25_000);
    cluster.unreadable = (what) => pattern.test(what);
    if (pattern.test("budgets")) for (const replica of cluster.replicas) replica?.streams?.budgets.stall(25_000);
    scheduler.after(9_000, () => disrupt(cluster));
    scheduler.after(random.between(10_000, 25_000), () => Object.assign(cluster, { unreadable: undefined }));
    scheduler.after(26_000, race);
  }

  /** A deleted Lease lives on in the replicas' memory, so that fault comes only while they all watch and stay up. */
  async function tamper(cluster) {
    if (cluster.isXpdb || !cluster.replicas.every(Boolean) || !(await cluster.leases.read(NAMESPACE))) return;
    world.noteFault(80_000);
    // Unreadable content is waited out for as long as a delete can take. A restart in place has no such bound.
    const isRestarting = world.truth.approvals.some((approval) => approval.cluster === cluster && !approval.takesPod);
    if (!isRestarting && random.chance(0.4)) return await cluster.damageLease();
    cluster.mustStayUp = true;
    await cluster.deleteLease();
  }

  function scale(cluster) {
    if (!cluster.isXpdb) db(cluster).scale(random.int(1, 4));
  }

  function replaceOwner(cluster) {
    if (cluster.isXpdb) return;
    const heldMs = random.pick([0, 30_000]);
    db(cluster).deleteOwner(heldMs);
    for (const ms of [12_000, 18_000, 24_000]) scheduler.after(ms, race);
    scheduler.after(heldMs + random.between(1, 10_000), () => db(cluster).createOwner());
  }

  function recreateBudget() {
    world.setBudget("db", undefined);
    soon(3_000, () => editBudget(world));
  }

  /** Someone copies a pod to another namespace, with its owner reference. */
  function copyPod(cluster) {
    const [pod, budget] = [anyPod(cluster), cluster.budgets.get("db")];
    if (!pod || !budget || cluster.isXpdb) return;
    cluster.change(pod, { ready: false });
    scheduler.after(20_000, () => db(cluster).recover(pod));
    scheduler.after(12_000, () => {
      for (const replica of cluster.replicas) replica?.countCopy?.(pod, budget);
      soon(2_000, race);
    });
  }

  /** A pod is let go by its annotation while the Lease cannot be written, and others ask before its delete commits. */
  function failLeases(cluster) {
    const pod = !cluster.isXpdb && !cluster.inMemory && anyPod(cluster);
    if (!pod) return;
    note(`${cluster.name}: the Lease cannot be written`);
    cluster.change(pod, { marks: { "xpdb.form3.tech/allow-disruption": "simulated" } });
    cluster.leasesFail = true;
    void world.disrupt(cluster, cluster.pods.get(pod.name), { commitShare: 0.9, timeoutMs: 1_600 });
    scheduler.after(2_000, () => {
      kill(cluster);
      cluster.leasesFail = false;
    });
    scheduler.after(11_000, race);
  }

  /** A delete is reviewed again just before its lock ends, and another pod is asked for just after. */
  function lateRepeat(cluster) {
    const [pod, slot] = [anyPod(cluster), 0];
    for (const ms of [0, 4_500])
      scheduler.after(ms, () => void world.disrupt(cluster, pod, { slot, commitShare: 0.5 }));
    scheduler.after(5_300, race);
  }

  const faults = [
    ...[
      failPod,
      failPod,
      kill,
      kill,
      partition,
      partition,
      lag,
      lag,
      lag,
      failReads,
      tamper,
      lateCommit,
      cutWhileWaiting,
    ],
    ...[failLeases, lateRepeat, freeUnready, scale, replaceOwner, recreateBudget, copyPod, () => editBudget(world)],
    editPod("may go regardless", { marks: { "xpdb.form3.tech/allow-disruption": "simulated" } }),
    editPod("gets a pre-activity", { marks: { "pre-activity.xpdb.form3.tech/x": "" } }),
    editPod("loses its labels", { labels: {} }),
  ];
  // One kind of fault alone goes deeper than a mixture, in which each hides the others.
  if (world.isFocused) return [random.pick(faults)];
  return [...Array(6).fill((cluster) => disrupt(cluster)), race, race, ...faults.filter(() => random.chance(0.3))];
}
