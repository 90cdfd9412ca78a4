import { QUEUED_MS } from "../../src/core/turns/waits.js";
import { setWiderBudget } from "./plan.js";

/** The last commit, the slowest stop and start, the last restart's ageing of a reservation, end to end. */
const QUIET_MS = 330_000;
/** A client passes within this long for each client in the queue, itself included, if pods recover in 3 s. */
export const PASS_MS = 25_000;

const isGuarded = ({ isGoOriginal, neverRefuse }) => !isGoOriginal && !neverRefuse;
const podsOf = (cluster) => cluster.workloads.get("db").pods();

/** Keeps deleting the pods of a second, Parallel budget, which keeps the namespace's Lease changing. */
function churn(world, cluster) {
  world.addApp("web", () => ({ size: 4 }));
  world.setBudget("web", { maxUnavailable: "100%", pacing: "Parallel" });
  // This approval is never used, and must lapse however often the Lease changes.
  void world.disrupt(cluster, podsOf(cluster)[0], { commitShare: null });
  const tick = () => {
    if (world.isDone) return;
    const pod = world.random.pick(cluster.workloads.get("web").pods());
    // A Pending pod may always go. Deleting it again and again would leave no room under a budget that covers both apps.
    if (pod?.ready) void world.disrupt(cluster, pod, { user: "churn" });
    world.scheduler.after(400, tick);
  };
  tick();
}

/** More Job pods under a Warn budget than the Lease could name. */
function flood(world, cluster) {
  const suffix = "x".repeat(4_000);
  const [workload] = world
    .addApp("jobs", (each) => ({ kind: "Job", size: each === cluster ? 60 : 0, suffix }))
    .filter(({ size }) => size > 0);
  world.setBudget("jobs", { maxUnavailable: 0, enforcement: "Warn" });
  world.run(100);
  for (const pod of workload.pods()) {
    void world.disrupt(cluster, pod, { action: "delete" });
    world.run(world.linkMs * 6 + 150);
  }
}

function repair(cluster) {
  for (const name of ["twin", "gold", "all"]) if (cluster.budgets.has(name)) cluster.setBudget(name, undefined);
  const workload = cluster.workloads.get("db");
  for (const pod of workload.pods()) {
    cluster.change(pod, { marks: undefined });
    if (pod.ordinal >= workload.size || pod.owner.uid !== workload.ownerUid) workload.commitDelete(pod);
    else if (pod.ready) workload.recover(pod);
  }
}

/** Ends the faults, and does what an operator would: it repairs what nothing else repairs. */
export function heal(world) {
  const { scheduler, random, clusters } = world;
  world.note("the faults end");
  Object.assign(world, { startMs: () => 3_000, stopMs: () => 10, probeAllows: () => true });
  world.network.lossRate = 0;
  scheduler.advance(45_000);
  world.setBudget("db", { maxUnavailable: 1, forgetMissingAfterSeconds: 20 });
  for (const cluster of clusters) repair(cluster);
  scheduler.advance(QUIET_MS - 85_000);
  const isChurning = random.chance(0.04);
  if (isChurning) churn(world, clusters[0]);
  world.run(isChurning ? 45_000 : 40_000);
}

function askAtOnce(world, burst) {
  const answers = [];
  for (const [cluster, pod] of burst) {
    void world.disrupt(cluster, pod, { timeoutMs: 1_600 }).then((answer) => answers.push(answer));
  }
  const { startMs } = world;
  world.startMs = () => 2_500;
  world.run(2_000);
  world.startMs = startMs;
  return answers;
}

/** A burst must be given exactly the room that there is, with no one's help. */
export function checkBurst(world) {
  const { random, clusters } = world;
  const [room, pacing] = [random.int(1, 3), random.pick(["Serial", "Parallel"])];
  const spare = clusters.flatMap(podsOf).length - room;
  // An integer minAvailable needs no owner, so it must do as well when none may be read.
  const lacksOwners = spare >= 0 && random.chance(0.2);
  world.setBudget("db", { ...(lacksOwners ? { minAvailable: spare } : { maxUnavailable: room }), pacing });
  if (random.chance(0.05) && !clusters[0].inMemory) flood(world, clusters[0]);
  for (const cluster of clusters) cluster.unreadable = (what) => lacksOwners && what === "owner" && "forbidden";
  world.run(6_100);
  // Over a slow link there is time for only one try, which rivals would spoil for each other.
  const asking = world.linkMs > 0 ? clusters.slice(0, 1) : clusters.filter(isGuarded);
  const all = asking.flatMap((cluster) => podsOf(cluster).map((pod) => [cluster, pod]));
  const burst = all.filter((_, index) => index === 0 || (world.linkMs < 100 && random.chance(0.6)));
  let answers = askAtOnce(world, burst);
  // x-pdb does not say who holds its lock, so rivals cannot agree on who goes first, and all may lose a round.
  const hasRivals = new Set(burst.map(([cluster]) => cluster)).size > 1;
  if (
    hasRivals &&
    answers.every(({ reason }) => reason === "LockHeld") &&
    clusters.some(({ isGoOriginal }) => isGoOriginal)
  ) {
    world.run(3_000);
    answers = askAtOnce(world, burst);
  }
  for (const cluster of clusters) cluster.unreadable = undefined;
  const approved = answers.filter(({ allowed }) => allowed).length;
  const due = Math.min(burst.length, pacing === "Serial" ? 1 : room);
  if (approved !== due) world.failures.push(`${approved} of a burst of ${burst.length} were approved, not ${due}`);
  world.run(16_000);
}

/** Under steady load from a client that never tires, every drain and every controller passes in its turn. */
export function checkTurns(world) {
  const { scheduler, random, clusters } = world;
  const probe = world.linkMs < 100 && random.chance(0.2) && { probe: { endpoint: "probe" } };
  world.setBudget("db", { maxUnavailable: 1, pacing: random.pick(["Serial", "Parallel"]), ...probe });
  if (world.hasWiderBudget && !probe)
    setWiderBudget(world, {
      maxUnavailable: random.int(1, 2),
      forgetMissingAfterSeconds: 20,
      pacing: random.pick(["Serial", "Parallel"]),
    });
  world.run(100);
  const guarded = clusters.filter(isGuarded);
  const [hog, hogEveryMs] = [random.pick(guarded), random.pick([300, 1_000])];
  let isLoaded = true;
  void (async () => {
    while (isLoaded) {
      const pod = podsOf(hog).find(({ ready, terminating }) => ready && !terminating);
      if (pod) await world.deleteUntilGone(hog, pod, "hog", hogEveryMs);
      await new Promise((resolve) => scheduler.after(hogEveryMs, resolve));
    }
  })();
  const waiting = new Set();
  let pausesMs = 0;
  for (const cluster of guarded.filter((other) => other !== hog).slice(0, 2)) {
    const client = `the client in ${cluster.name}`;
    waiting.add(client);
    const everyMs = random.pick([5_000, 10_000, 20_000, 45_000, undefined]);
    // Its first two tries tell its pace, and room is then held until its next.
    pausesMs += everyMs > 10_000 ? 2 * everyMs : 0;
    const start = () => world.deleteUntilGone(cluster, podsOf(cluster)[0], client, everyMs);
    scheduler.after(random.between(500, 2_000), () => void start().then(() => waiting.delete(client)));
  }
  const boundMs = (waiting.size + 1) * PASS_MS + pausesMs;
  world.run(boundMs, () => waiting.size === 0);
  isLoaded = false;
  if (waiting.size > 0) world.failures.push(`${[...waiting]} did not pass within ${boundMs / 1000} s`);
}

/** Once all is calm, what ListStates brings must be what there is. */
export function checkStatuses(world) {
  const pods = world.clusters.flatMap(podsOf);
  const wanted = `${pods.filter(({ ready }) => ready).length} of ${pods.length}`;
  for (const { name, statuses } of world.replicas()) {
    const status = statuses?.get("db");
    const shown = `${status?.currentHealthy} of ${status?.expectedPods}`;
    if (shown !== wanted) world.failures.push(`the status in ${name} shows ${shown} healthy, not ${wanted}`);
  }
}

/** Drains a pod of each of these clusters, and notes a failure unless all pass in their turns. */
function expectDrainsToPass(world, clusters, during) {
  const waiting = new Set(clusters.map(({ name }) => name));
  for (const cluster of clusters) {
    void world
      .deleteUntilGone(cluster, podsOf(cluster)[0], `the drain in ${cluster.name}`, 5_000)
      .then(() => waiting.delete(cluster.name));
  }
  const boundMs = (waiting.size + 1) * PASS_MS;
  world.run(boundMs, () => waiting.size === 0);
  if (waiting.size > 0)
    world.failures.push(`the drain in ${[...waiting]} did not pass within ${boundMs / 1000} s ${during}`);
}

/** While a partition lasts, the clusters that can still count enough go on, although a drain that cannot keeps trying. */
export function checkPartition(world) {
  const { clusters, random, partitions } = world;
  const [stuck, ...guarded] = clusters.filter(isGuarded);
  const far = clusters.findLast((cluster) => cluster !== stuck);
  const total = clusters.flatMap(podsOf).length;
  const isIsolated = random.chance(0.3);
  const cutFrom = isIsolated ? clusters.filter((cluster) => cluster !== stuck) : [far];
  const served = guarded.filter((cluster) => isIsolated || cluster !== far).slice(0, 2);
  if (served.length === 0) return;

  const minAvailable = total - (isIsolated ? podsOf(stuck).length : 0) - 1;
  const unreachablePeerPolicy = isIsolated || random.chance(0.6) ? "CountAsDown" : "Block";
  world.setBudget("db", { minAvailable, unreachablePeerPolicy, pacing: random.pick(["Serial", "Parallel"]) });
  for (const { name } of cutFrom) partitions.add(`${stuck.name}>${name}`).add(`${name}>${stuck.name}`);
  world.note(`no calls get through: ${[...partitions].join(" ")}`);
  void world.deleteUntilGone(stuck, podsOf(stuck)[0], "the drain that is cut off", 5_000);
  world.run(12_000);
  expectDrainsToPass(world, served, "of a partition");
  partitions.clear();
  world.run(2 * PASS_MS);
}

/** A cluster that is left off a list of peers is found out, since it asks for statuses. */
export function checkUnlisted(world) {
  const [careless, left] = world.clusters.filter(isGuarded);
  if (!left || careless.inMemory || world.listedAgain.includes(left)) return;
  world.setBudget("db", { maxUnavailable: 1 });
  for (const slot of careless.replicas.keys()) world.kill(careless, slot);
  // With one replica, each call of the cluster that is left out reaches the one that is asked below.
  Object.assign(careless, { unlisted: left, replicas: [undefined] });
  world.startMissingReplicas(careless);
  world.run(12_000);
  const [{ reason }] = askAtOnce(world, [[careless, podsOf(careless)[0]]]);
  if (reason !== "UnlistedCluster") world.failures.push(`a cluster that leaves out a peer answered ${reason}`);
}

export function checkTidiness(world) {
  world.isDone = true;
  world.run(16_000);
  world.scheduler.advance(QUEUED_MS + 100_000);
  for (const cluster of world.clusters) {
    void cluster
      .readLease()
      .then((left) => left && world.failures.push(`${cluster.name} never deleted its idle Lease`));
    if (cluster.storedRecords.leases.size > 0) world.failures.push(`${cluster.name} never deleted its record of waits`);
  }
  if (world.replicas().some(({ table }) => table.openReservations() > 0))
    world.failures.push("a reservation never lapsed");
  world.scheduler.advance(0);
}
