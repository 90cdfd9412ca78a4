import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as delay } from "node:timers/promises";

const running = new Set();

export function killAll() {
  for (const child of running) child.kill("SIGKILL");
}
process.on("exit", killAll);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

/** Starts a process that is ended, by its id, when this one exits. `quiet` keeps only the end of its output. */
export function start(command, args, { input, quiet, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...options.env } });
  running.add(child);
  const handle = {
    pid: child.pid,
    stdout: "",
    stderr: "",
    // Its output is waited for only briefly: a pipe that never closes must not hang the test.
    exited: Promise.race([
      once(child, "close"),
      once(child, "exit").then((ended) => delay(3_000, ended, { ref: false })),
    ]).then(([code]) => running.delete(child) && code),
    isRunning: () => running.has(child),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return handle.exited;
    },
    [Symbol.asyncDispose]: () => handle.stop(),
  };
  for (const name of ["stdout", "stderr"]) {
    child[name].on("data", (chunk) => {
      handle[name] = quiet ? handle[name].slice(-4_000) + chunk : handle[name] + chunk;
    });
  }
  child.stdin.on("error", () => undefined).end(input);
  return handle;
}

export async function run(command, args, options) {
  const child = start(command, args, options);
  const code = await child.exited;
  return { code, stdout: child.stdout, stderr: child.stderr };
}

/** Returns the standard output, and throws unless the command succeeds. */
export async function output(command, args, options) {
  const { code, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(" ")} exited ${code}:\n${stdout}${stderr}`);
  return stdout;
}
