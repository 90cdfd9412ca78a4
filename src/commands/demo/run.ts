import { once } from "node:events";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { reviewOf } from "../../sandbox/admit.js";
import { startPodsAfter } from "../../sandbox/controllers.js";
import { budget } from "../../sandbox/manifests.js";
import { encode } from "../shared/encode.js";
import { type Parsed, refuseExtra } from "../shared/parse-flags.js";
import { commandLines, paint, print, terminationSignal } from "../shared/terminal.js";
import { shellQuoted } from "../shared/tools.js";
import type { DEMO_FLAGS } from "./flags.js";
import { type SimulatedCluster, startFleet } from "./fleet.js";
import { describeInstallation, enforceCrd, writeFleetKubeconfig } from "./installation.js";
import { deploy, NAMESPACE, tellStory } from "./story.js";

const RECOVERY_MS = 10_000;

/** Under `npm start`, this program and buf are on our PATH, but not on that of the shell that a line is pasted into. */
function writeCommands(directory: string): void {
  const buf = Bun.which("buf");
  const commands = {
    "x-pdb": [process.execPath, ...(Bun.main.endsWith(".ts") ? [Bun.main] : [])],
    buf: buf ? [buf] : ["npx", "--yes", "@bufbuild/buf"],
  };
  mkdirSync(directory);
  for (const [name, words] of Object.entries(commands))
    writeFileSync(join(directory, name), `#!/bin/sh\nexec ${words.map(shellQuoted).join(" ")} "$@"\n`, { mode: 0o755 });
}

function invitations({ directory, guard: { ports } }: SimulatedCluster, kubeconfig: string): [string, ...string[]][] {
  const root = dirname(directory);
  const pod = { namespace: NAMESPACE, name: "db-2" };
  writeCommands(join(root, "bin"));
  writeFileSync(join(directory, "review.json"), JSON.stringify(reviewOf({ ...pod, dryRun: true, eviction: {} })));
  writeFileSync(join(directory, "budget.yaml"), `${encode(budget("db", { maxUnavailable: 2 }), "yaml")}\n`);
  const rpc = (method: string, body: object): string =>
    `buf curl --cacert "$A/ca.crt" --cert "$A/tls.crt" --key "$A/tls.key" -d '${JSON.stringify(body)}' "$GUARD/${method}"`;
  return [
    [
      "In another terminal, first run these. The contexts are a, b and c",
      `export KUBECONFIG=${shellQuoted(kubeconfig)}`,
      `export PATH=${shellQuoted(join(root, "bin"))}:"$PATH"`,
      `A=${shellQuoted(directory)} GUARD=https://127.0.0.1:${ports.controller}`,
    ],
    ["Check the installation, and see the budget", "x-pdb doctor", "x-pdb status", "kubectl get xpdb"],
    ["Delete a pod in a. Its replacement is Ready in 10 s", "kubectl delete pod db-2 --wait=false"],
    ["Meanwhile, ask why one in b cannot go", "x-pdb explain --context b db-2"],
    [
      "Let it go regardless",
      "kubectl --context b annotate pod db-2 xpdb.form3.tech/allow-disruption=demo",
      "x-pdb explain --context b db-2",
    ],
    [
      "See how long c's drains would take, and drain a node",
      "x-pdb explain --context c --all-nodes --replacement-time 10s",
      "kubectl --context c drain node-2",
      "kubectl --context c uncordon node-2",
    ],
    ["See who disrupted what", "x-pdb history db --context a --context b --context c"],
    [
      "Check a looser budget, and apply it in a",
      'x-pdb check -f "$A/budget.yaml"',
      'kubectl apply -f "$A/budget.yaml"',
    ],
    [
      "Ask a's guard for its counts, as a peer does",
      rpc("state.v1.StateService/GetState", { namespace: NAMESPACE, labelSelector: { matchLabels: { app: "db" } } }),
    ],
    [
      "Ask it whether a pod could go",
      rpc("disruptionprobe.v1.DisruptionProbeService/IsDisruptionAllowed", {
        podNamespace: NAMESPACE,
        podName: pod.name,
      }),
    ],
    [
      "Send its webhook a dry run",
      `curl -sS --cacert "$A/ca.crt" -d "@$A/review.json" https://127.0.0.1:${ports.webhook}/validate`,
    ],
    ["Read its metrics", `curl -sS http://127.0.0.1:${ports.metrics}/metrics`],
  ];
}

export async function run({ flags, positionals }: Parsed<typeof DEMO_FLAGS>): Promise<number> {
  refuseExtra(positionals);
  const signal = terminationSignal();
  const { clusters, stop } = await startFleet({ names: ["a", "b", "c"] });
  try {
    await Promise.all(clusters.map(deploy));
    await tellStory(clusters, flags.keep, signal);
    if (!flags.keep || !clusters[0]) return 0;
    for (const { apiServer } of clusters) startPodsAfter(apiServer.store, RECOVERY_MS);
    clusters.forEach(describeInstallation);
    clusters.forEach(enforceCrd);
    for (const [what, ...commands] of invitations(clusters[0], writeFleetKubeconfig(clusters, NAMESPACE)))
      print(["", paint("dim", `# ${what}`), ...commands.flatMap((command) => commandLines(command, ""))].join("\n"));
    print(`\n${paint("bold", "The clusters keep running until Ctrl-C.")}`);
    if (!signal.aborted) await once(signal, "abort");
    return 0;
  } catch (error) {
    if (signal.aborted) return 130;
    throw error;
  } finally {
    await stop();
  }
}
