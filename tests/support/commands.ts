import { join } from "node:path";
import { ROOT } from "./basics.js";
import { run } from "./processes.js";

export const MAIN = join(ROOT, "src/commands/main.ts");

/** Runs the program from its source. By default it can reach no cluster. */
export function runFromSource(args, { env, ...options } = {}) {
  return run(process.execPath, [MAIN, ...args], { ...options, env: { KUBECONFIG: "/absent", TZ: "UTC", ...env } });
}
