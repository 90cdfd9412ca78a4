import { within } from "../../../src/support/time/deadline.js";
import { setDatabaseBudget, setWiderBudget } from "../plan.js";

/** Requests arrive or commit at the worst moment. */
export function badTiming(world, { db, anyPod, soon, race, failPod, freezeView }) {
  const { random, scheduler, note } = world;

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
        soon(100, () => void world.disrupt(each, pod, { timeoutMs: each.isGoOriginal ? 1_600 : 29_000 }));
    scheduler.after(300, () => setDatabaseBudget(world, { maxUnavailable: 0 }));
  }

  /** A delete is reviewed again just before its lock ends, and another pod is asked for just after. */
  function lateSecondReview(cluster) {
    const [pod, slot] = [anyPod(cluster), 0];
    for (const ms of [0, 4_500])
      scheduler.after(ms, () => void world.disrupt(cluster, pod, { slot, commitShare: 0.5 }));
    scheduler.after(5_300, race);
  }

  /** A delete is approved on a view that is nearly too old, and reviewed again once it is. */
  function staleSecondReview(cluster) {
    const [pod, slot] = [anyPod(cluster), 0];
    const other = random.pick(world.clusters);
    freezeView(other);
    scheduler.after(100, () => failPod(other));
    const firstMs = random.between(4_000, 8_000);
    for (const ms of [firstMs, firstMs + 4_800])
      scheduler.after(ms, () => void world.disrupt(cluster, pod, { slot, commitShare: 0.9 }));
  }

  const usualDelays = { linkMs: world.linkMs, probeMs: world.probeMs };

  /** A count is nearly too old when it is taken, and the peers and the probe are slow. */
  function slowProbe(cluster) {
    setDatabaseBudget(world, { minAvailable: 0, probe: { endpoint: "probe" } });
    freezeView(cluster);
    Object.assign(world, { linkMs: 450, probeMs: 1_900 });
    scheduler.after(
      random.between(7_400, 7_900),
      () => void world.disrupt(cluster, anyPod(cluster), { timeoutMs: 9_000 }),
    );
    scheduler.after(18_000, () => Object.assign(world, usualDelays));
  }

  /** Another webhook denies a drain's every eviction, while a drain elsewhere waits for the room. */
  function deniedElsewhere(cluster) {
    const other = random.pick(world.clusters);
    const lenient = random.pick([{}, { enforcement: "Warn" }, { suspend: true }]);
    setDatabaseBudget(world, { maxUnavailable: 1 }, (each) => each === cluster && !each.isGoOriginal && lenient);
    const [denied, waiting] = [anyPod(cluster), anyPod(other)];
    for (let ms = 0; ms < 45_000; ms += 5_000) {
      scheduler.after(ms, () => void world.disrupt(cluster, denied, { commitShare: null, user: "denied" }));
      scheduler.after(ms + 2_500, () => void world.disrupt(other, waiting, { user: "patient" }));
    }
  }

  /** A peer locks the database's budget alone, just as a request arrives whose pod is under a wider one too. */
  function lockOfOneBudget(cluster) {
    setWiderBudget(world, { maxUnavailable: 9, pacing: "Serial" });
    scheduler.after(1_000, () => {
      const [replica, budget] = [cluster.replicas[0], cluster.budgets.get("db")];
      if (!replica?.streams || !budget) return;
      world.noteFault();
      void world.disrupt(cluster, anyPod(cluster));
      const lock = { id: `lock-${world.ids++}`, holder: "a peer", peer: "a peer" };
      within(replica.clock, 1_800, undefined, (time) => replica.table.lock(budget, lock, time)).catch(() => undefined);
    });
  }

  return [
    lockOfOneBudget,
    lateCommit,
    cutWhileWaiting,
    lateSecondReview,
    staleSecondReview,
    staleSecondReview,
    slowProbe,
    slowProbe,
    deniedElsewhere,
  ];
}
