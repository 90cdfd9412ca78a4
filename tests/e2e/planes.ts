import { startControlPlanes } from "../support/control-planes.js";

let starting: ReturnType<typeof startControlPlanes> | undefined;

/** One set of control planes serves every test of a run. */
export function controlPlanes() {
  starting ??= startControlPlanes();
  return starting;
}

export async function stopControlPlanes() {
  await (await starting)?.stop();
}
