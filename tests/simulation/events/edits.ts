import { editBudget, GOLD, setDatabaseBudget } from "../plan.js";

/** People and controllers change pods, owners and budgets. */
export function edits(world, { db, anyPod, soon, race, failPod }) {
  const { random, scheduler, note } = world;

  function freeUnready(cluster) {
    if (cluster.isGoOriginal || !cluster.budgets.has("db")) return;
    cluster.setBudget("db", { ...world.truth.specOf(cluster, "db"), unhealthyPodEvictionPolicy: "AlwaysAllow" });
    failPod(cluster);
  }

  const editPod = (what, fields) => (cluster) => {
    const pod = !cluster.isGoOriginal && anyPod(cluster);
    if (!pod) return;
    note(`${cluster.name}: ${pod.name} (${pod.uid}) ${what}`);
    cluster.change(pod, fields);
  };

  function scale(cluster) {
    if (!cluster.isGoOriginal) db(cluster).scale(random.int(1, 4));
  }

  /** Every owner grows and shrinks again, and the controllers go for all their pods at about the same time. */
  function shrinkAll() {
    setDatabaseBudget(world, { maxUnavailable: 2, pacing: "Serial" });
    const spreadMs = random.pick([20, 3_000]);
    for (const each of world.clusters.filter(({ isGoOriginal }) => !isGoOriginal)) {
      db(each).scale(4);
      for (const pod of db(each).pods()) db(each).recover(pod);
      scheduler.after(1_000, () => db(each).scale(1));
      const remove = (pod) => void world.disrupt(each, pod, { action: "delete", user: "controller", slot: 0 });
      // The first to pass shows the surplus, and the next attempt is then for several, not all of them part of it.
      const [first, ...others] = db(each).pods();
      const inOrder = [others.pop(), first, ...others];
      scheduler.after(7_000 + random.between(0, spreadMs), () => inOrder.forEach(remove));
    }
  }

  function replaceOwner(cluster) {
    if (cluster.isGoOriginal) return;
    const heldMs = random.pick([0, 30_000]);
    db(cluster).deleteOwner(heldMs);
    for (const ms of [12_000, 18_000, 24_000]) scheduler.after(ms, race);
    scheduler.after(heldMs + random.between(1, 10_000), () => db(cluster).createOwner());
  }

  function recreateBudget() {
    world.setBudget("db", undefined);
    soon(3_000, () => editBudget(world));
  }

  /** A namespace stops consenting while one of its pods is down, so the others must not go on without its count. */
  function withdrawConsent(cluster) {
    const specs = [...cluster.budgets.keys()].map((name) => [name, world.truth.specOf(cluster, name)]);
    for (const [name] of specs) cluster.setBudget(name, undefined);
    failPod(cluster);
    for (const ms of [1_000, 12_000, 18_000]) scheduler.after(ms, race);
    scheduler.after(25_000, () => {
      for (const [name, spec] of specs) if (!cluster.budgets.has(name)) cluster.setBudget(name, spec);
    });
  }

  /** Someone copies a pod to another namespace, with its owner reference. */
  function copyPod(cluster) {
    const [pod, budget] = [anyPod(cluster), cluster.budgets.get("db")];
    if (!pod || !budget || cluster.isGoOriginal) return;
    cluster.change(pod, { ready: false });
    scheduler.after(20_000, () => db(cluster).recover(pod));
    scheduler.after(12_000, () => {
      for (const replica of cluster.replicas) replica?.countCopy?.(pod, budget);
      soon(2_000, race);
    });
  }

  /** Another budget with the same selector. It changes nothing unless it is enforced, and then both must hold. */
  function overlap(cluster) {
    if (cluster.isGoOriginal) return;
    const mode = random.pick([{}, { suspend: true }, { enforcement: "Warn" }]);
    const isIdle = mode.suspend || mode.enforcement;
    const size = isIdle && { ...world.shape, expectedPods: 0, minReadySeconds: 3_600, forgetMissingAfterSeconds: 0 };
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
    const pod = !cluster.isGoOriginal && anyPod(cluster);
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
    if (cluster.isGoOriginal || !promoted) return;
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
    if (cluster.isGoOriginal || !db(cluster).ownerUid) return;
    const [old, extra] = [anyPod(cluster), db(cluster).surge()];
    const remove = (pod) =>
      void world.disrupt(cluster, pod && cluster.pods.get(pod.name), { action: "delete", user: "rollout" });
    soon(3_000, () => db(cluster).recover(extra));
    for (const ms of [3_000, 15_000]) scheduler.after(ms, race);
    soon(20_000, () => remove(old));
    scheduler.after(25_000, () => remove(extra));
  }

  /** One cluster is frozen for a while, and the others ask just before they must have heard of it, and after. */
  function freeze(cluster) {
    if (cluster.isGoOriginal || !cluster.budgets.has("db")) return;
    const frozenUntil = Math.round(scheduler.now() + random.pick([5_000, 30_000]));
    cluster.setBudget("db", { ...world.truth.specOf(cluster, "db"), frozenUntil });
    for (const ms of [1_000, 3_100, 12_000, 31_000]) scheduler.after(ms, race);
  }

  /** Every pod of one zone is drained, in all clusters, while others are asked for. Its nodes may go with them. */
  function drainZone() {
    const [zone, other] = random.pick([
      ["x", "y"],
      ["y", "x"],
    ]);
    for (const each of world.clusters) drainZoneIn(each, zone, other);
    for (const ms of [6_000, 16_000, 28_000]) scheduler.after(ms, race);
  }

  function drainZoneIn(cluster, zone, other) {
    for (const pod of db(cluster)
      .pods()
      .filter((it) => it.zone === zone)) {
      if (random.chance(0.2)) db(cluster).rezone(pod, other);
      for (const _ of [1, 2]) soon(15_000, () => void world.disrupt(cluster, pod));
    }
    if (random.chance(0.3)) soon(15_000, () => cluster.removeNode(`node-${zone}`));
    scheduler.after(30_000, () => cluster.putNode(`node-${zone}`, { zone }));
  }

  /** A sync prunes the owner in every cluster, and makes it again. */
  function replaceAllOwners() {
    for (const each of world.clusters.filter(({ isGoOriginal }) => !isGoOriginal)) {
      db(each).deleteOwner(0);
      scheduler.after(random.between(1, 30_000), () => db(each).createOwner());
    }
    for (const ms of [12_000, 24_000]) scheduler.after(ms, race);
  }

  /** The owner comes back only after a budget with a short memory has let its pods go. */
  function replaceOwnerLate(cluster) {
    if (cluster.isGoOriginal) return;
    for (const each of world.clusters) db(each).knownSize = 0;
    setDatabaseBudget(world, { maxUnavailable: 1, forgetMissingAfterSeconds: 15 });
    db(cluster).deleteOwner(0);
    for (const ms of [12_000, 24_000]) scheduler.after(ms, race);
    scheduler.after(30_000, () => db(cluster).createOwner());
  }

  return [
    ...[freeze, freeze],
    ...(world.namespaces ? Array(4).fill(withdrawConsent) : []),
    ...(world.shape.withinOneDomain ? Array(6).fill(drainZone) : []),
    ...(world.shape.deletedOwnerPolicy ? [...Array(4).fill(replaceAllOwners), replaceOwnerLate, replaceOwnerLate] : []),
    ...[failPod, failPod, freeUnready, scale, shrinkAll, surge, replaceOwner, copyPod],
    ...[recreateBudget, () => editBudget(world), overlap],
    ...(world.hasGoldBudget ? [turnGold] : []),
    ...(world.shape.groupBy ? [changeGroup, changeGroup, promote] : []),
    editPod("may go regardless", { marks: { "xpdb.form3.tech/allow-disruption": "simulated" } }),
    editPod("gets a pre-activity", { marks: { "pre-activity.xpdb.form3.tech/x": "" } }),
    editPod("loses its labels", { labels: {} }),
  ];
}
