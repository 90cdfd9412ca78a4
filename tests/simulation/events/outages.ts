/** Replicas, links and API servers fail. */
export function outages(world, { anyPod, soon, disrupt, race, kill }) {
  const { random, scheduler, note } = world;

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
    const pattern = random.pick([/^owner/, /^db-/, /^budgets/, /^nodes/]);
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
    if (cluster.isGoOriginal || !cluster.replicas.every(Boolean) || !(await cluster.readLease())) return;
    world.noteFault(80_000);
    // Unreadable content is waited out for as long as a delete can take. A restart in place has no such bound.
    const isRestarting = world.truth.approvals.some((approval) => approval.cluster === cluster && !approval.takesPod);
    if (!isRestarting && random.chance(0.4)) return await cluster.damageLease();
    cluster.mustStayUp = true;
    await cluster.deleteLease();
  }

  /** A pod is let go by its annotation while the Lease cannot be written, and others ask before its delete commits. */
  function failLeases(cluster) {
    const pod = !cluster.isGoOriginal && !cluster.inMemory && anyPod(cluster);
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

  /** x-pdb still counts while it cannot take a lock, so the test for duplicates fails. */
  function failXpdbLocks() {
    const xpdb = world.clusters.find(({ isGoOriginal }) => isGoOriginal);
    note(`${xpdb.name}: the Lease cannot be written`);
    world.noteFault(65_000);
    xpdb.leasesFail = true;
    for (const ms of [20_000, 40_000, 62_000]) scheduler.after(ms, race);
    scheduler.after(65_000, () => Object.assign(xpdb, { leasesFail: false }));
  }

  const listsXpdbTwice = world.listedAgain.some(({ isGoOriginal }) => isGoOriginal);
  return [
    kill,
    kill,
    partition,
    partition,
    lag,
    lag,
    lag,
    failReads,
    tamper,
    failLeases,
    ...Array(listsXpdbTwice ? 10 : 0).fill(failXpdbLocks),
  ];
}
