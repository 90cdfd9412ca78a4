import { drawEvents } from "./chaos.js";
import { audit } from "./oracle.js";
import { addDatabase, addGoldBudget, addWiderBudget, drawPlan, editBudget } from "./plan.js";
import {
  checkBurst,
  checkPartition,
  checkStatuses,
  checkTidiness,
  checkTurns,
  checkUnlisted,
  heal,
} from "./progress.js";
import { createWorld } from "./world.js";

/** Longer than a memory store's warm-up. */
const WARM_UP_MS = 76_000;

function runChaos(world) {
  const { scheduler, random, clusters } = world;
  const lengthMs = random.pick([3_000, 20_000, 50_000, 75_000]);
  const events = drawEvents(world);
  world.network.lossRate = world.lossRate;
  for (let count = world.isFocused ? random.int(1, 3) : random.int(4, 24); count > 0; count--) {
    const [atMs, event, cluster] = [random.between(0, lengthMs), random.pick(events), random.pick(clusters)];
    scheduler.after(atMs, () => event(cluster));
    // Some bugs show only when an event meets what the same event has left behind.
    if (random.chance(0.2)) scheduler.after(Math.min(lengthMs, atMs + random.between(0, 15_000)), () => event(cluster));
  }
  world.run(lengthMs + (world.isFocused ? 45_000 : 8_000));
}

/**
 * Runs one seeded schedule. `failure` is undefined if it was safe, and made progress once its faults had ended.
 * `tamper` may change the world once its guards are running.
 */
export function runSchedule(seed, { tamper } = {}) {
  const world = createWorld(seed, drawPlan);
  const { random } = world;
  addDatabase(world);
  editBudget(world);
  if (world.hasGoldBudget) addGoldBudget(world);
  if (world.hasWiderBudget) addWiderBudget(world);
  for (const cluster of world.clusters) world.startMissingReplicas(cluster);
  tamper?.(world);
  world.scheduler.advance(WARM_UP_MS);
  world.run(8_000);
  runChaos(world);
  heal(world);
  checkStatuses(world);
  checkBurst(world);
  const lastCheck = random.pick([
    checkTurns,
    checkTurns,
    checkTurns,
    checkPartition,
    checkPartition,
    checkUnlisted,
    ...Array(4),
  ]);
  lastCheck?.(world);
  checkTidiness(world);
  const findings = audit(world);
  const unsafe = findings.find(({ violation }) => violation)?.violation;
  const problem = unsafe ? `UNSAFE: ${unsafe}` : world.failures[0];
  const replay = `npm run test:soak -- ${seed} 1`;
  return {
    findings,
    reasons: world.reasons,
    transcript: world.transcript,
    failure: problem && `seed ${seed}: ${problem}\n${world.transcript()}\nReplay it: ${replay}`,
  };
}
