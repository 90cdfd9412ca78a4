import { readFileSync } from "node:fs";
import { cpus } from "node:os";

const MAX_STOLEN = 0.05;
const MAX_ATTEMPTS = 3;

export function quantile(samples, share) {
  return samples.toSorted((a, b) => a - b)[Math.max(0, Math.ceil(samples.length * share) - 1)];
}
export const median = (samples) => quantile(samples, 0.5);

export async function elapsed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

/** CPU time that the host has taken from this machine, in milliseconds. */
function stolenMs() {
  return Number(readFileSync("/proc/stat", "utf8").split(/\s+/)[8]) * 10;
}

/** `VmHWM` is the peak, and `VmRSS` the present. */
export function memoryMb(replica, field = "VmHWM") {
  const status = readFileSync(`/proc/${replica.process.pid}/status`, "utf8");
  return (Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) * 1024) / 1e6;
}

/** By default it starts `work` four times a second, where x-pdb's limit on its own API calls plays no part. */
export async function paced(items, work, everyMs = 250) {
  const samples = [];
  for (const item of items) {
    samples.push(await elapsed(() => work(item)));
    await Bun.sleep(Math.max(0, everyMs - samples.at(-1)));
  }
  return samples;
}

async function withStolen(work) {
  const [before, began] = [stolenMs(), performance.now()];
  const value = await work();
  return { value, stolenMs: stolenMs() - before, cpuMs: (performance.now() - began) * cpus().length };
}

/** Stolen CPU stretches times and moves ratios, so a measurement that lost too much is never reported. */
export async function retaken(measure, sharesOf) {
  for (let attempt = 0; ; attempt++) {
    const result = await measure(attempt);
    const worst = Math.max(...sharesOf(result));
    if (worst <= MAX_STOLEN) return result;
    const complaint = `the host stole ${Math.round(worst * 100)}% of the CPU`;
    if (attempt + 1 === MAX_ATTEMPTS) throw new Error(`${complaint}, so nothing is written. Try a quieter one.`);
    console.log(`Taking that again: ${complaint}.`);
  }
}

export const stolenShare = (part) => part.stolenMs / part.cpuMs;
export const unstolen = async (work) =>
  (
    await retaken(
      () => withStolen(work),
      (part) => [stolenShare(part)],
    )
  ).value;

/** Runs `round` for each program in turn. It returns that round's samples, and gets a number that no other round had. */
export function alternate(programs, rounds, round) {
  async function measure(attempt) {
    const results = programs.map(() => ({ samples: [], stolenMs: 0, cpuMs: 0 }));
    for (let turn = 0; turn < rounds; turn++) {
      for (const [index, program] of programs.entries()) {
        const part = await withStolen(() => round(program, attempt * rounds + turn));
        results[index].samples.push(...part.value);
        for (const field of ["stolenMs", "cpuMs"]) results[index][field] += part[field];
        await program.afterRound?.();
      }
    }
    return results;
  }
  return retaken(measure, (results) => results.map(stolenShare));
}

export function spell(value, unit) {
  if (unit === "ms" && value >= 1_000) return `${(value / 1_000).toPrecision(3)} s`;
  return `${Number(value.toPrecision(3))} ${unit}`.trim();
}
