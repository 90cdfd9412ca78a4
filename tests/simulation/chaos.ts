import { edits } from "./events/edits.js";
import { outages } from "./events/outages.js";
import { createSteps } from "./events/steps.js";
import { badTiming } from "./events/timing.js";

/** The things that can happen, each as often as it is listed. Each takes the cluster that it happens to. */
export function drawEvents(world) {
  const { random } = world;
  const steps = createSteps(world);
  const { disrupt, race } = steps;
  const faults = [...outages(world, steps), ...badTiming(world, steps), ...edits(world, steps)];
  // One kind of fault alone goes deeper than a mixture, in which each hides the others.
  if (world.isFocused) return [random.pick(faults)];
  return [...Array(6).fill((cluster) => disrupt(cluster)), race, race, ...faults.filter(() => random.chance(0.3))];
}
