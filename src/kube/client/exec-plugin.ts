import * as v from "valibot";
import { plain } from "../../core/model/text.js";
import { messageOf } from "../../support/errors.js";
import { parseAs } from "./json.js";
import type { Target } from "./kubeconfig.js";
import { permittedCommand } from "./plugin-policy.js";

/** Long enough for a person to log in through a browser. */
const PLUGIN_MS = 300_000;

const text = v.nullish(v.string());
const credentialSchema = v.object({
  status: v.object({ token: text, clientCertificateData: text, clientKeyData: text, expirationTimestamp: text }),
});
export type ExecCredential = v.InferOutput<typeof credentialSchema>["status"];

function clusterInfo(cluster: Target["cluster"], ca: string | undefined): object {
  return {
    server: cluster.server,
    "tls-server-name": cluster["tls-server-name"] ?? undefined,
    "certificate-authority-data": ca && btoa(ca),
    "proxy-url": cluster["proxy-url"] ?? undefined,
    config: cluster.extensions?.find((extension) => extension.name === "client.authentication.k8s.io/exec")?.extension,
  };
}

/**
 * Runs a kubeconfig's credential plugin as kubectl does: its prompts reach the user, and it gets the terminal
 * only if there is one. The client library hides the first, and leaves a plugin waiting for the second.
 */
export async function runExecPlugin(
  { cluster, user: { exec } }: Target,
  ca: string | undefined,
): Promise<ExecCredential> {
  if (!exec) return {};
  const name = `the kubeconfig's credential plugin ${plain(exec.command)}`;
  const command = await permittedCommand(exec.command, process.env).catch((error) => {
    throw new Error(`${name} may not run: ${messageOf(error)}`);
  });
  const interactive = exec.interactiveMode !== "Never" && process.stdin.isTTY === true;
  if (exec.interactiveMode === "Always" && !interactive) throw new Error(`${name} needs a terminal, and there is none`);
  const info = {
    apiVersion: exec.apiVersion,
    kind: "ExecCredential",
    spec: { interactive, ...(exec.provideClusterInfo && { cluster: clusterInfo(cluster, ca) }) },
  };
  const own = Object.fromEntries((exec.env ?? []).map((variable) => [variable.name, variable.value]));
  let child: Bun.Subprocess<"inherit" | "ignore", "pipe", "inherit">;
  try {
    child = Bun.spawn([command, ...(exec.args ?? [])], {
      env: { ...process.env, ...own, KUBERNETES_EXEC_INFO: JSON.stringify(info) },
      stdio: [interactive ? "inherit" : "ignore", "pipe", "inherit"],
      timeout: PLUGIN_MS,
    });
  } catch (error) {
    throw new Error(`${name} cannot be started: ${messageOf(error)}. ${exec.installHint ?? ""}`.trim());
  }
  const [printed, code] = await Promise.all([child.stdout.text(), child.exited]);
  if (code !== 0) throw new Error(`${name} exited with status ${code}`);
  const credential = parseAs(credentialSchema, printed)?.status;
  if (!credential?.token && !credential?.clientCertificateData) throw new Error(`${name} printed no credential`);
  return credential;
}
