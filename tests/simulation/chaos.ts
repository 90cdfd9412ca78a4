import { NAMESPACE } from "./cluster.js";
import { editBudget, GOLD, setDatabaseBudget } from "./plan.js";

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
    setDatabaseBudget(world, { maxUnavailable: 9 });
    for (const each of world.clusters)
      for (const pod of db(each).pods())
        soon(100, () => void world.disrupt(each, pod, { timeoutMs: each.isXpdb ? 1_600 : 29_000 }));
    scheduler.after(300, () => setDatabaseBudget(world, { maxUnavailable: 0 }));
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

  /** From now on, the guards of this cluster know its pods only as they are at this moment. */
  function freezeView(cluster) {
    for (const replica of cluster.replicas.filter((each) => each?.streams)) {
      replica.prove();
      scheduler.after(50, () => replica.streams.pods.stall(14_000));
    }
  }

  const usualDelays = { linkMs: world.linkMs, probeMs: world.probeMs };

  /** A count is nearly too old when it is taken, and the peers and the probe are slow. */
  function slowProbe(cluster) {
    setDatabaseBudget(world, { maxUnavailable: 9, probe: { endpoint: "probe" } });
    freezeView(cluster);
    Object.assign(world, { linkMs: 400, probeMs: 1_900 });
    scheduler.after(
      random.between(7_000, 8_000),
      () => void world.disrupt(cluster, anyPod(cluster), { timeoutMs: 9_000 }),
    );
    scheduler.after(18_000, () => Object.assign(world, usualDelays));
  }

  /** Another webhook denies a drain's every eviction, while a drain elsewhere waits for the room. */
  function deniedElsewhere(cluster) {
    const other = random.pick(world.clusters);
    setDatabaseBudget(world, { maxUnavailable: 1 });
    const [denied, waiting] = [anyPod(cluster), anyPod(other)];
    for (let ms = 0; ms < 45_000; ms += 5_000) {
      scheduler.after(ms, () => void world.disrupt(cluster, denied, { commitShare: null, user: "denied" }));
      scheduler.after(ms + 2_500, () => void world.disrupt(other, waiting, { user: "patient" }));
    }
  }

  /** Every owner shrinks, and all the controllers go for the one surplus at once. */
  function shrinkAll() {
    for (const each of world.clusters.filter(({ isXpdb }) => !isXpdb)) {
      db(each).scale(1);
      for (const pod of db(each).pods())
        soon(20, () => void world.disrupt(each, pod, { action: "delete", user: "controller" }));
    }
  }

  /** x-pdb still counts while it cannot take a lock, so the test for duplicates fails. */
  function failXpdbLocks() {
    const xpdb = world.clusters.find(({ isXpdb }) => isXpdb);
    note(`${xpdb.name}: the Lease cannot be written`);
    world.noteFault(65_000);
    xpdb.leasesFail = true;
    for (const ms of [20_000, 40_000, 62_000]) scheduler.after(ms, race);
    scheduler.after(65_000, () => Object.assign(xpdb, { leasesFail: false }));
  }

  /** A delete is approved on a view that is nearly too old, and reviewed again once it is. */
  function staleRepeat(cluster) {
    const [pod, slot] = [anyPod(cluster), 0];
    const other = random.pick(world.clusters);
    freezeView(other);
    scheduler.after(100, () => failPod(other));
    const firstMs = random.between(4_000, 8_000);
    for (const ms of [firstMs, firstMs + 4_800])
      scheduler.after(ms, () => void world.disrupt(cluster, pod, { slot, commitShare: 0.9 }));
  }

  /** Another budget with the same selector. It changes nothing unless it is enforced, and then both must hold. */
  function overlap(cluster) {
    if (cluster.isXpdb) return;
    const mode = random.pick([{}, { suspend: true }, { enforcement: "Warn" }]);
    const size = world.knownFault === "idle-budget-sets-size" && {
      ...world.shape,
      enforcement: "Warn",
      expectedPods: 0,
    };
    cluster.setBudget("twin", {
      selector: { matchLabels: { app: "db" } },
      minAvailable: random.int(0, 9),
      ...mode,
      ...size,
    });
    for (const ms of [12_000, 18_000, 24_000]) scheduler.after(ms, race);
  }

  /** A pod is approved, then comes under another budget or into another group, and is reviewed again. */
  const relabelling = (relabel) => (cluster) => {
    const pod = !cluster.isXpdb && anyPod(cluster);
    if (!pod) return;
    const ask = () =>
      void world.disrupt(cluster, cluster.pods.get(pod.name), { slot: 0, commitShare: random.pick([0.5, null]) });
    if (random.chance(0.7)) ask();
    soon(2_000, () => {
      if (cluster.pods.get(pod.name)?.uid === pod.uid) relabel(cluster, pod);
      soon(2_000, ask);
    });
    for (const ms of [5_000, 16_000]) scheduler.after(ms, race);
  };
  const turnGold = relabelling((cluster, pod) => {
    const labels = random.chance(0.7) ? GOLD : { ...pod.labels, ...GOLD };
    note(`${cluster.name}: ${pod.name} (${pod.uid}) gets the labels ${JSON.stringify(labels)}`);
    cluster.change(pod, { labels });
  });
  const changeGroup = relabelling((cluster, pod) => db(cluster).moveToNextShard(pod));

  /** A member is lost, and a pod of the other group moves into its group. */
  function promote(cluster) {
    const [lost, promoted] = db(cluster).pods();
    if (cluster.isXpdb || !promoted) return;
    db(cluster).isPaused = true;
    db(cluster).commitDelete(lost);
    soon(5_000, () => db(cluster).moveToNextShard(promoted));
    for (const ms of [18_000, 24_000, 30_000]) scheduler.after(ms, race);
    scheduler.after(40_000, () => {
      db(cluster).isPaused = false;
      db(cluster).reconcile();
    });
  }

  /** A rollout starts a pod beyond the scale, removes an old one, and at last removes the extra one. */
  function surge(cluster) {
    if (cluster.isXpdb || !db(cluster).ownerUid) return;
    cluster.surges = true;
    const [old, extra] = [anyPod(cluster), db(cluster).surge()];
    const remove = (pod) =>
      void world.disrupt(cluster, pod && cluster.pods.get(pod.name), { action: "delete", user: "rollout" });
    soon(3_000, () => db(cluster).recover(extra));
    for (const ms of [3_000, 15_000]) scheduler.after(ms, race);
    soon(20_000, () => remove(old));
    scheduler.after(25_000, () => remove(extra));
  }

  const shaped = [
    overlap,
    surge,
    ...(world.hasGoldBudget ? [turnGold] : []),
    ...(world.shape.groupBy ? [changeGroup, changeGroup, promote] : []),
  ];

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
    ...[staleRepeat, slowProbe, deniedElsewhere, shrinkAll, ...shaped],
    ...(world.listedAgain.some(({ isXpdb }) => isXpdb) ? Array(10).fill(failXpdbLocks) : []),
    editPod("may go regardless", { marks: { "xpdb.form3.tech/allow-disruption": "simulated" } }),
    editPod("gets a pre-activity", { marks: { "pre-activity.xpdb.form3.tech/x": "" } }),
    editPod("loses its labels", { labels: {} }),
  ];
  const aimed = {
    "idle-budget-sets-size": overlap,
    "mover-fills-vacancy": world.shape.groupBy && promote,
    "surplus-is-shared": surge,
  }[world.knownFault];
  if (aimed) return [aimed, aimed, race, failPod];
  // One kind of fault alone goes deeper than a mixture, in which each hides the others.
  if (world.isFocused) return [random.pick(faults)];
  return [...Array(6).fill((cluster) => disrupt(cluster)), race, race, ...faults.filter(() => random.chance(0.3))];
}
