// Usage: check-serves.ts EXECUTABLE. Fails unless it guards a simulated cluster, and ends cleanly on SIGTERM.
import assert from "node:assert/strict";
import { evictionOf, startSandbox } from "../integration/sandbox.js";
import { createReplica } from "../support/guards.js";

await using sandbox = await startSandbox({ names: ["a"] });
const { directory, post } = sandbox.a;
const replica = createReplica({ executable: process.argv[2], clusterId: "a", certs: directory });
await replica.start(`--kubeconfig=${directory}/kubeconfig`);
const ask = async (pod) =>
  (await (await post(JSON.stringify(evictionOf(pod)), {}, replica.ports.webhook)).json()).response.allowed;
assert.deepEqual([await ask("db-0"), await ask("db-1"), await replica.stop()], [true, false, 0]);
console.log("it serves");
