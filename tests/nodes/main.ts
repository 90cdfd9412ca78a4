// Runs the suite on real nodes. Arguments go to `bun test`.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { ROOT } from "../support/basics.js";
import { makeCgroup, removeCgroup } from "./cgroups.js";
import { buildImages } from "./images.js";
import { PATH, PROGRAMS, unmetNeeds } from "./machine.js";

const LOGS = join(ROOT, "dist/node-logs");
const stopping = new AbortController();

async function step(command, args, env = {}) {
  stopping.signal.throwIfAborted();
  const child = spawn(command, args, { cwd: ROOT, stdio: "inherit", env: { ...process.env, ...env } });
  stopping.signal.addEventListener("abort", () => child.kill("SIGKILL"));
  const [code] = await once(child, "exit");
  if (code !== 0) throw new Error(`${command} ${args.join(" ")} failed`);
}

function keepLogs(nodes) {
  rmSync(LOGS, { recursive: true, force: true });
  if (!existsSync(nodes)) return;
  for (const node of readdirSync(nodes)) cpSync(join(nodes, node, "log"), join(LOGS, node), { recursive: true });
  console.error(`The logs of the nodes and their pods are in ${LOGS}.`);
}

async function runSuite(state) {
  await buildImages(state);
  // All that the suite starts is in this PID namespace, and so ends when it does.
  const unshare = ["--net", "--pid", "--mount-proc", "--fork", "--kill-child"];
  const test = [process.execPath, "test", "--bail", "--timeout=600000", "./tests/nodes/fleet.test.ts"];
  await step("unshare", [...unshare, ...test, ...process.argv.slice(2)], { PATH, NODES_STATE: state });
}

const unmet = await unmetNeeds();
if (unmet.length > 0) {
  console.error(["No test was run. Real nodes need what this machine lacks:", ...unmet].join("\n- "));
  process.exit(2);
}
await step("npm", ["run", "-s", "build"]);
await step("tests/tools/build-release.sh", []);
await step("tests/nodes/fetch-programs.sh", [PROGRAMS]);

// Ending at once, as the other suites do, would leave the cgroups and a gigabyte of files behind.
for (const signal of ["SIGINT", "SIGTERM"]) process.removeAllListeners(signal).on(signal, () => stopping.abort());
const state = mkdtempSync(join(tmpdir(), "x-pdb-nodes-"));
try {
  makeCgroup(basename(state));
  await runSuite(state);
} catch (error) {
  console.error(error.message);
  keepLogs(join(state, "nodes"));
  process.exitCode = 1;
} finally {
  await removeCgroup(basename(state));
  rmSync(state, { recursive: true });
}
