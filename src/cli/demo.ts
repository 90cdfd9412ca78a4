import { once } from "node:events";
import { type SimulatedCluster, startFleet } from "../demo/fleet.js";
import { type Parsed, refuseExtra } from "../flags/parse.js";
import { reviewOf } from "../sandbox/admit.js";
import { startPendingPods } from "../sandbox/controllers.js";
import { deploy, NAMESPACE, tellStory } from "./demo-story.js";
import type { DEMO_FLAGS } from "./flags.js";
import { paint, print, terminationSignal } from "./terminal.js";

const RECOVERY_MS = 20_000;

/** Under `npm start` buf is on our PATH, but not on that of the shell that a line is pasted into. */
function bufCommand(): string {
  const found = Bun.which("buf");
  if (!found) return "npx --yes @bufbuild/buf";
  return found.includes("node_modules") ? `'${found}'` : "buf";
}

function ownCommand(): string {
  return Bun.main.endsWith(".ts") ? `'${process.execPath}' '${Bun.main}'` : `'${process.execPath}'`;
}

function invitations({ directory, guard: { ports }, apiServer }: SimulatedCluster): [string, string][] {
  const file = (name: string): string => `'${directory}/${name}'`;
  const trust = `--cacert ${file("ca.crt")}`;
  const buf = `${bufCommand()} curl ${trust} --cert ${file("tls.crt")} --key ${file("tls.key")}`;
  const rpc = `https://127.0.0.1:${ports.controller}`;
  const json = (body: object): string => `-d '${JSON.stringify(body)}'`;
  const post = `curl -sS ${trust} -H 'content-type: application/json'`;
  const pod = { namespace: NAMESPACE, name: "db-2" };
  return [
    [
      "Count its pods",
      `${buf} ${json({ namespace: NAMESPACE, labelSelector: { matchLabels: { app: "db" } } })} ${rpc}/state.v1.StateService/GetState`,
    ],
    [
      "Ask whether a pod could go",
      `${buf} ${json({ podNamespace: NAMESPACE, podName: pod.name })} ${rpc}/disruptionprobe.v1.DisruptionProbeService/IsDisruptionAllowed`,
    ],
    [
      "Send its webhook a dry run",
      `${post} ${json(reviewOf({ ...pod, dryRun: true, eviction: {} }))} https://127.0.0.1:${ports.webhook}/validate`,
    ],
    [
      "Evict a pod; its replacement is Ready within 20 s",
      `${post} -H 'authorization: Bearer ${apiServer.token}' -d '{}' ${apiServer.url}/api/v1/namespaces/${NAMESPACE}/pods/${pod.name}/eviction`,
    ],
    ["Read its metrics", `curl -sS http://127.0.0.1:${ports.metrics}/metrics`],
    ["See the budget", `${ownCommand()} status -n ${NAMESPACE} --kubeconfig ${file("kubeconfig")}`],
  ];
}

export async function run({ flags, positionals }: Parsed<typeof DEMO_FLAGS>): Promise<number> {
  refuseExtra(positionals);
  const signal = terminationSignal();
  const { clusters, stop } = await startFleet({ names: ["a", "b", "c"] });
  try {
    await Promise.all(clusters.map(deploy));
    await tellStory(clusters, signal);
    if (!flags.keep || !clusters[0]) return 0;
    const recover = (): void => clusters.forEach(({ apiServer }) => void startPendingPods(apiServer.store, NAMESPACE));
    recover();
    setInterval(recover, RECOVERY_MS);
    print(`\n${paint("bold", "The clusters keep running until Ctrl-C. Try these on cluster a:")}`);
    for (const [what, line] of invitations(clusters[0])) print(`\n${paint("dim", `# ${what}`)}\n${line}`);
    if (!signal.aborted) await once(signal, "abort");
    return 0;
  } catch (error) {
    if (signal.aborted) return 130;
    throw error;
  } finally {
    await stop();
  }
}
