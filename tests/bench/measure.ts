import { readFileSync } from "node:fs";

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
export function stolenMs() {
  return Number(readFileSync("/proc/stat", "utf8").split(/\s+/)[8]) * 10;
}

/** `VmHWM` is the peak, and `VmRSS` the present. */
export function memoryMb(replica, field = "VmHWM") {
  const status = readFileSync(`/proc/${replica.process.pid}/status`, "utf8");
  return (Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)[1]) * 1024) / 1e6;
}

/** Starts `work` four times a second, where x-pdb's limit on its own API calls plays no part. */
export async function paced(items, work) {
  const samples = [];
  for (const item of items) {
    samples.push(await elapsed(() => work(item)));
    await Bun.sleep(Math.max(0, 250 - samples.at(-1)));
  }
  return samples;
}

/** Runs `round` for each program in turn. It returns that round's samples. */
export async function alternate(programs, rounds, round) {
  const results = programs.map(() => ({ samples: [], stolenMs: 0 }));
  for (let turn = 0; turn < rounds; turn++) {
    for (const [index, program] of programs.entries()) {
      const before = stolenMs();
      results[index].samples.push(...(await round(program, turn)));
      results[index].stolenMs += stolenMs() - before;
      await program.afterRound?.();
    }
  }
  return results;
}

export function spell(value, unit) {
  if (unit === "ms" && value >= 1_000) return `${(value / 1_000).toPrecision(3)} s`;
  return `${Number(value.toPrecision(3))} ${unit}`.trim();
}
