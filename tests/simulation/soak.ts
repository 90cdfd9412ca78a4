// Usage: soak.ts [first seed] [number of schedules]
import { availableParallelism } from "node:os";
import { runSchedule } from "./schedule.js";

const [first = 1, count = 1_000_000] = process.argv.slice(2).map(Number);
const SHARE = 2_000;

/** Goes on after a failure, since a long run that ends at its first one hides the others. */
async function runHere() {
  let hasFailed = false;
  for (let seed = first; seed < first + count; seed++) {
    const { failure, transcript } = runSchedule(seed);
    if (count === 1) console.log(failure ?? transcript());
    else if (failure) console.log(failure.split("\n", 1)[0]);
    hasFailed ||= Boolean(failure);
    // Lets the runtime collect what the finished schedules left behind.
    if (seed % 100 === 0) await Bun.sleep(0);
  }
  return hasFailed;
}

async function runOnEveryCore() {
  let [next, finished, hasFailed] = [first, 0, false];
  const work = async () => {
    while (next < first + count) {
      const [from, size] = [next, Math.min(SHARE, first + count - next)];
      next += size;
      const child = Bun.spawn([process.execPath, import.meta.path, String(from), String(size)], {
        stdout: "inherit",
      });
      const isClean = (await child.exited) === 0;
      hasFailed ||= !isClean;
      finished += size;
      const progress = `${finished} of ${count} in ${Math.round(performance.now() / 1000)} s`;
      console.log(`seeds ${from} to ${from + size - 1} ${isClean ? "passed" : "FAILED"}; ${progress}`);
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  return hasFailed;
}

const hasFailed = await (count <= SHARE ? runHere() : runOnEveryCore());
if (hasFailed && count > 1) console.log("Replay a seed with: npm run test:soak -- SEED 1");
process.exit(Number(hasFailed));
