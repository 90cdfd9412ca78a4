// Real guards that share one runtime. Each in its own, 29 peers would leave the measured guard almost no CPU.
import { SERVE_FLAGS } from "../../src/commands/serve/flags.js";
import { parseFlags } from "../../src/commands/shared/parse-flags.js";
import { startServer } from "../../src/server/server.js";
import { createLog } from "../../src/support/telemetry/log.js";
import { eventually } from "../support/basics.js";
import { start } from "../support/processes.js";

/** Resolves to their ports for peers. */
export async function startGuardsInOneProcess(cleanup, certs, kubeconfigs) {
  // Their watches alone would use up the 256 requests that Bun makes at once.
  const env = { BUN_CONFIG_MAX_HTTP_REQUESTS: "4096" };
  const child = start(process.execPath, [import.meta.path, certs, ...kubeconfigs], { env });
  cleanup.defer(() => child.stop("SIGKILL"));
  await eventually(() => child.stdout.endsWith("\n") || !child.isRunning(), 60_000);
  if (!child.isRunning()) throw new Error(`the guards exited:\n${child.stderr}`);
  return JSON.parse(child.stdout);
}

async function serve(certs, kubeconfig, clusterId) {
  const { flags } = parseFlags(SERVE_FLAGS, [
    ...[`--cluster-id=${clusterId}`, "--pod-id=guard", `--kubeconfig=${kubeconfig}`, "--namespace=default"],
    ...[`--webhook-certs-dir=${certs}`, `--controller-certs-dir=${certs}`],
    ...["--bind-address=127.0.0.1", "--webhook-port=0", "--controller-port=0"],
    ...["--metrics-bind-address=127.0.0.1:0", "--health-probe-bind-address=127.0.0.1:0"],
  ]);
  const log = createLog({ level: "error", encoder: "json", write: (line) => process.stderr.write(line) });
  return (await startServer(flags, log, new AbortController().signal)).ports.controller;
}

if (import.meta.main) {
  const [certs, ...kubeconfigs] = process.argv.slice(2);
  const ports = [];
  for (const [index, kubeconfig] of kubeconfigs.entries()) ports.push(await serve(certs, kubeconfig, `c${index + 1}`));
  console.log(JSON.stringify(ports));
}
