import { flat } from "../support/basics.js";
import { EXECUTABLE } from "../support/guards.js";
import { run } from "../support/processes.js";

/** Runs the built program against a cluster's namespace, and returns all that it prints, on one line. */
export async function xpdb({ plane, namespace }, ...args) {
  const where = args[0] === "doctor" ? [] : ["-n", namespace];
  const { stdout, stderr } = await run(EXECUTABLE, [...args, ...where], { env: { KUBECONFIG: plane.kubeconfig } });
  return flat(stdout + stderr);
}
