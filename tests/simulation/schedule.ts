import { editBudget, misfortunes } from "./chaos.js";
import { NAMESPACE } from "./cluster.js";
import { createWorld } from "./world.js";

/** Longer than a memory store's warm-up, or than the blindness after an unreadable Lease. */
const WARM_UP_MS = 76_000;
/** The last commit, the last restart's ageing of a reservation, and the last pod's start, end to end. */
const QUIET_MS = 280_000;

function runChaos(world) {
  const { scheduler, random, clusters } = world;
  const lengthMs = world.mutant.favours === "ambush" ? 75_000 : random.pick([3_000, 20_000, 50_000, 75_000]);
  const choices = misfortunes(world);
  for (let count = world.mutant.favours ? 2 : random.int(4, 24); count > 0; count--) {
    scheduler.after(random.between(0, lengthMs), () => random.pick(choices)(random.pick(clusters)));
  }
  for (let elapsed = 0; elapsed < lengthMs + 8_000; elapsed += 4_000) {
    for (const replica of world.replicas()) replica.prove();
    scheduler.advance(4_000);
  }
}

/** Once the faults end, a burst must be given exactly the room that there is, with no one's help. */
function checkProgress(world) {
  const { scheduler, random, clusters } = world;
  const [room, pacing] = [random.int(1, 3), random.pick(["Serial", "Parallel"])];
  world.note("the faults end");
  world.network.faulty = false;
  scheduler.advance(QUIET_MS);
  world.setBudget({ maxUnavailable: room }, () => ({ pacing }));
  for (const cluster of clusters)
    for (const { uid } of [...cluster.pods.values()]) cluster.change(uid, { marks: undefined });
  scheduler.advance(15_000);
  for (const replica of world.replicas()) replica.prove();
  scheduler.advance(100);

  const all = clusters.flatMap((cluster) => [...cluster.pods.values()].map((pod) => [cluster, pod]));
  const burst = all.filter((_, index) => index === 0 || random.chance(0.6));
  let approved = 0;
  for (const [cluster, pod] of burst) {
    void world.disrupt(cluster, pod, "eviction", undefined).then((verdict) => {
      approved += Number(verdict.allowed);
    });
  }
  scheduler.advance(2_000);
  const due = Math.min(burst.length, pacing === "Serial" ? 1 : room);
  if (approved !== due) world.failures.push(`${approved} of a burst of ${burst.length} were approved, not ${due}`);
}

function checkTidiness(world) {
  world.scheduler.advance(90_000);
  for (const cluster of world.clusters) {
    void cluster.leases
      .read(NAMESPACE)
      .then((left) => left && world.failures.push(`${cluster.name} never deleted its idle Lease`));
  }
  if (world.replicas().some(({ table }) => table.openReservations() > 0))
    world.failures.push("a reservation never lapsed");
  world.scheduler.advance(0);
}

/** Runs one seeded schedule. `failure` is undefined if both properties held. */
export function runSchedule(seed, mutant = {}) {
  const world = createWorld(seed, mutant);
  editBudget(world);
  for (const cluster of world.clusters) world.startMissingReplicas(cluster);
  world.scheduler.advance(WARM_UP_MS);
  runChaos(world);
  checkProgress(world);
  checkTidiness(world);
  const unsafe = world.history.violation(world.expected);
  const problem = unsafe ? `UNSAFE: ${unsafe}` : world.failures[0];
  return {
    reasons: world.reasons,
    transcript: world.transcript,
    failure: problem && `seed ${seed}: ${problem}\n${world.transcript()}\nReplay it: npm run test:soak -- ${seed} 1`,
  };
}
