import { addDatabase, drawEvents, drawPlan, editBudget } from "./chaos.js";
import { findViolation } from "./oracle.js";
import { checkBurst, checkTidiness, checkTurns, heal } from "./progress.js";
import { createWorld } from "./world.js";

/** Longer than a memory store's warm-up. */
const WARM_UP_MS = 76_000;

function runChaos(world) {
  const { scheduler, random, clusters } = world;
  const lengthMs = random.pick([3_000, 20_000, 50_000, 75_000]);
  const events = drawEvents(world);
  world.network.lossRate = world.lossRate;
  for (let count = world.isFocused ? random.int(1, 3) : random.int(4, 24); count > 0; count--) {
    scheduler.after(random.between(0, lengthMs), () => random.pick(events)(random.pick(clusters)));
  }
  world.run(lengthMs + (world.isFocused ? 45_000 : 8_000));
}

/** Runs one seeded schedule. `failure` is undefined if it was safe, and made progress once its faults had ended. */
export function runSchedule(seed) {
  const world = createWorld(seed, drawPlan);
  addDatabase(world);
  editBudget(world);
  for (const cluster of world.clusters) world.startMissingReplicas(cluster);
  world.scheduler.advance(WARM_UP_MS);
  world.run(8_000);
  runChaos(world);
  heal(world);
  checkBurst(world);
  if (world.random.chance(0.3)) checkTurns(world);
  checkTidiness(world);
  const unsafe = findViolation(world);
  const problem = unsafe ? `UNSAFE: ${unsafe}` : world.failures[0];
  return {
    reasons: world.reasons,
    transcript: world.transcript,
    failure: problem && `seed ${seed}: ${problem}\n${world.transcript()}\nReplay it: npm run test:soak -- ${seed} 1`,
  };
}
