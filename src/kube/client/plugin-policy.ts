// Which credential plugins may run. A user tells kubectl that in a kuberc, and a kubeconfig from a stranger must
// not get around it by way of this program.
import { existsSync } from "node:fs";
import type { ExecCredentialPluginPolicy } from "@kubernetes/client-node";
import * as v from "valibot";
import { plain } from "../../core/model/text.js";
import { messageOf } from "../../support/errors.js";
import { readBytes } from "../../support/tls/material.js";
import { decodeText } from "../../support/tls/pem.js";
import { readYaml } from "../../support/yaml.js";
import { type Environment, inKubeFolder } from "./environment.js";

const V1 = "kubectl.config.k8s.io/v1";
const preferenceSchema = v.looseObject({
  apiVersion: v.picklist([V1, `${V1}beta1`, `${V1}alpha1`]),
  kind: v.literal("Preference"),
});
const policySchema = v.object({
  credentialPluginPolicy: v.nullish(v.picklist(["", "AllowAll", "DenyAll", "Allowlist"])),
  // Before kubectl 1.36, the field was `name`.
  credentialPluginAllowlist: v.nullish(
    v.array(v.object({ command: v.nullish(v.string()), name: v.nullish(v.string()) })),
  ),
});
type Policy = v.InferOutput<typeof policySchema>;

function findKuberc(env: Environment): string | undefined {
  // Since 1.38, KUBECTL_KUBERC=false no longer makes kubectl ignore the file.
  if (env.KUBERC === "off") return undefined;
  const usual = inKubeFolder(env, "kuberc");
  return env.KUBERC || (existsSync(usual) ? usual : undefined);
}

/** The first document of a known version counts, so that one file can serve several versions of kubectl. */
function readPolicy(path: string): Policy {
  const documents = readYaml(decodeText(readBytes(path))).filter(Boolean);
  if (documents.length === 0) return {};
  const preference = documents.find((document) => v.is(preferenceSchema, document));
  if (!preference) throw new Error(`it holds no Preference of ${V1} or v1beta1`);
  const parsed = v.safeParse(policySchema, preference);
  if (!parsed.success) throw new Error(`${v.getDotPath(parsed.issues[0])} must be ${parsed.issues[0].expected}`);
  const { credentialPluginPolicy: policy, credentialPluginAllowlist: list } = parsed.output;
  if ((policy === "Allowlist") !== Boolean(list))
    throw new Error("credentialPluginAllowlist and credentialPluginPolicy: Allowlist go together");
  if (preference.apiVersion === V1 && list?.some((entry) => !entry.command))
    throw new Error("each entry of credentialPluginAllowlist needs a command");
  return parsed.output;
}

/**
 * The program to start for a plugin's command. It throws, with the reason, if the plugin may not run. A kuberc that
 * cannot be read allows none.
 */
export async function permittedCommand(command: string, env: Environment): Promise<string> {
  const path = findKuberc(env);
  if (!path) return command;
  let policy: Policy;
  try {
    policy = readPolicy(path);
  } catch (error) {
    throw new Error(`the kuberc ${path} is unusable: ${plain(messageOf(error).split("\n")[0] ?? "")}`);
  }
  if (policy.credentialPluginPolicy === "DenyAll") throw new Error(`${path} sets credentialPluginPolicy: DenyAll`);
  if (policy.credentialPluginPolicy !== "Allowlist") return command;

  const library = await import("@kubernetes/client-node/dist/exec_credential_policy.js");
  try {
    // This gives the full path that it checked, so a PATH in the plugin's own environment cannot choose another.
    return library.checkExecCredentialPluginPolicy(policy as ExecCredentialPluginPolicy, command, env);
  } catch (error) {
    if (error instanceof library.ExecCredentialPluginDeniedError)
      throw new Error(`it is not in the credentialPluginAllowlist of ${path}, or is not installed`);
    throw new Error(`the kuberc ${path} is unusable: ${plain(messageOf(error))}`);
  }
}
