// Which credential plugins may run. A user tells kubectl that in a kuberc, and a kubeconfig from a stranger must
// not get around it by way of this program.
import { existsSync } from "node:fs";
import { normalize } from "node:path";
import { loadAll } from "js-yaml";
import * as v from "valibot";
import { plain } from "../../core/budget/text.js";
import { messageOf } from "../../core/budget/verdict.js";
import { readBytes } from "../../support/tls/material.js";
import { decodeText } from "../../support/tls/pem.js";
import { type Environment, inKubeFolder } from "./environment.js";

const preferenceSchema = v.looseObject({
  apiVersion: v.picklist(["kubectl.config.k8s.io/v1alpha1", "kubectl.config.k8s.io/v1beta1"]),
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
  if (env.KUBERC === "off" || env.KUBECTL_KUBERC?.toLowerCase() === "false") return undefined;
  const usual = inKubeFolder(env, "kuberc");
  return env.KUBERC || (existsSync(usual) ? usual : undefined);
}

/** The first document of a known version counts, so that one file can serve several versions of kubectl. */
function readPolicy(path: string): Policy {
  const documents = loadAll(decodeText(readBytes(path))).filter(Boolean);
  if (documents.length === 0) return {};
  const preference = documents.find((document) => v.is(preferenceSchema, document));
  if (!preference) throw new Error("it holds no Preference of kubectl.config.k8s.io/v1beta1");
  const parsed = v.safeParse(policySchema, preference);
  if (!parsed.success) throw new Error(`${v.getDotPath(parsed.issues[0])} must be ${parsed.issues[0].expected}`);
  const { credentialPluginPolicy: policy, credentialPluginAllowlist: list } = parsed.output;
  if ((policy === "Allowlist") !== Boolean(list))
    throw new Error("credentialPluginAllowlist and credentialPluginPolicy: Allowlist go together");
  return parsed.output;
}

/** Both sides are looked up on the PATH. As with kubectl, links are not followed, and there are no wildcards. */
function isListed(command: string, { credentialPluginAllowlist: list }: Policy, env: Environment): boolean {
  const locate = (name: string): string =>
    name.includes("/") ? normalize(name) : (Bun.which(name, { PATH: env.PATH }) ?? name);
  const listed = (list ?? []).flatMap((entry) => entry.command || entry.name || []);
  return listed.some((name) => locate(name) === locate(command));
}

/** Why the plugin may not run, or nothing if it may. A kuberc that cannot be read allows none. */
export function objectionToPlugin(command: string, env: Environment): string | undefined {
  const path = findKuberc(env);
  if (!path) return undefined;
  let policy: Policy;
  try {
    policy = readPolicy(path);
  } catch (error) {
    return `the kuberc ${path} is unusable: ${plain(messageOf(error).split("\n")[0] ?? "")}`;
  }
  if (policy.credentialPluginPolicy === "DenyAll") return `${path} sets credentialPluginPolicy: DenyAll`;
  if (policy.credentialPluginPolicy === "Allowlist" && !isListed(command, policy, env))
    return `it is not in the credentialPluginAllowlist of ${path}`;
  return undefined;
}
