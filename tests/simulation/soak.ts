// Usage: soak.ts [first seed] [number of schedules]
import { availableParallelism } from "node:os";
import { runSchedule } from "./schedule.js";

const [first = 1, count = 1_000_000] = process.argv.slice(2).map(Number);
const SHARE = 10_000;

if (count <= SHARE) {
  for (let seed = first; seed < first + count; seed++) {
    const { failure, transcript } = runSchedule(seed);
    if (failure || count === 1) console.log(failure ?? transcript());
    if (failure) process.exit(1);
    // Lets the runtime collect what the finished schedules left behind.
    if (seed % 100 === 0) await Bun.sleep(0);
  }
} else {
  let [next, passed, failed] = [first, 0, false];
  const work = async () => {
    while (next < first + count && !failed) {
      const [from, size] = [next, Math.min(SHARE, first + count - next)];
      next += size;
      const child = Bun.spawn([process.execPath, import.meta.path, String(from), String(size)], { stdout: "inherit" });
      if ((await child.exited) !== 0) failed = true;
      else passed += size;
      console.log(`${passed} of ${count} schedules passed, in ${Math.round(performance.now() / 1000)} s`);
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  process.exit(Number(failed));
}
