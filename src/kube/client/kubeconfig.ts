import { existsSync } from "node:fs";
import { delimiter, dirname, join, resolve } from "node:path";
import * as v from "valibot";
import { plain, quoted } from "../../core/model/text.js";
import { messageOf } from "../../support/errors.js";
import { readBytes } from "../../support/tls/material.js";
import { decodeText } from "../../support/tls/pem.js";
import { readYaml } from "../../support/yaml.js";
import { type Environment, inKubeFolder } from "./environment.js";
import { chooseProxy } from "./proxy.js";

const SERVICE_ACCOUNT = "/var/run/secrets/kubernetes.io/serviceaccount";

// kubectl takes a number or a boolean where it wants a string, and spells it out.
const name = v.pipe(v.union([v.string(), v.number(), v.boolean()]), v.transform(String));
const text = v.nullish(name);
const clusterSchema = v.object({
  server: text,
  "certificate-authority": text,
  "certificate-authority-data": text,
  "tls-server-name": text,
  "insecure-skip-tls-verify": v.nullish(v.boolean()),
  "proxy-url": text,
  extensions: v.nullish(v.array(v.object({ name: text, extension: v.optional(v.unknown()) }))),
});
const userSchema = v.object({
  ...{ "client-certificate": text, "client-certificate-data": text, "client-key": text, "client-key-data": text },
  ...{ token: text, tokenFile: text, username: text, password: text },
  "auth-provider": v.nullish(v.object({ name: text })),
  ...{ as: text, "as-uid": text, "as-groups": v.nullish(v.array(name)) },
  "as-user-extra": v.nullish(v.record(v.string(), v.array(name))),
  exec: v.nullish(
    v.object({
      command: name,
      args: v.nullish(v.array(name)),
      env: v.nullish(v.array(v.object({ name, value: v.nullish(name, "") }))),
      ...{ apiVersion: text, installHint: text, interactiveMode: text, provideClusterInfo: v.nullish(v.boolean()) },
    }),
  ),
});
const contextSchema = v.object({ cluster: v.nullish(name, ""), user: text, namespace: text });
const fileSchema = v.nullish(
  v.object({
    "current-context": v.nullish(name),
    clusters: v.nullish(v.array(v.object({ name, cluster: v.nullish(clusterSchema, {}) }))),
    users: v.nullish(v.array(v.object({ name, user: v.nullish(userSchema, {}) }))),
    contexts: v.nullish(v.array(v.object({ name, context: v.nullish(contextSchema, {}) }))),
  }),
  {},
);

/** One context of a kubeconfig, with absolute paths. */
export interface Target {
  readonly cluster: v.InferOutput<typeof clusterSchema> & { readonly server: string };
  readonly user: v.InferOutput<typeof userSchema>;
  readonly namespace: string;
  /** Its name. A pod's service account has none. */
  readonly context?: string;
  /** Where the user is defined. */
  readonly userEntry?: { readonly file: string; readonly name: string } | undefined;
  readonly proxy?: string | undefined;
}

export interface TargetOptions {
  readonly kubeconfig?: string | undefined;
  readonly context?: string | undefined;
  readonly env: Environment;
  /** In a pod, a guard takes the service account before ~/.kube/config, as x-pdb does. kubectl takes it last. */
  readonly prefersServiceAccount?: boolean;
}

export function parseKubeconfig(bytes: Uint8Array, path: string): v.InferOutput<typeof fileSchema> {
  const absolute = (file: string | null | undefined): string | undefined =>
    file ? resolve(dirname(path), file) : undefined;
  let document: unknown;
  try {
    // kubectl reads only the first document.
    [document] = readYaml(decodeText(bytes));
  } catch (error) {
    // The rest of the message quotes the file, which holds secrets.
    throw new Error(`${path} is neither YAML nor JSON: ${plain(messageOf(error).split("\n")[0] ?? "")}`);
  }
  const parsed = v.safeParse(fileSchema, document);
  if (!parsed.success) {
    const [issue] = parsed.issues;
    throw new Error(`${path} is not a kubeconfig: ${v.getDotPath(issue) ?? "the top level"} must be ${issue.expected}`);
  }
  for (const { cluster } of parsed.output.clusters ?? []) {
    cluster["certificate-authority"] = absolute(cluster["certificate-authority"]);
  }
  for (const { user } of parsed.output.users ?? []) {
    for (const key of ["client-certificate", "client-key", "tokenFile"] as const) user[key] = absolute(user[key]);
    if (user.exec?.command.includes("/")) user.exec.command = resolve(dirname(path), user.exec.command);
  }
  return parsed.output;
}

/** As with kubectl, no credential is sent without TLS, and a plugin is asked only if there is no other credential. */
function credentialsFor(server: string, user: Target["user"]): Target["user"] {
  if (!server.startsWith("https://")) {
    return {
      as: user.as,
      "as-uid": user["as-uid"],
      "as-groups": user["as-groups"],
      "as-user-extra": user["as-user-extra"],
    };
  }
  const hasCertificate =
    (user["client-certificate"] || user["client-certificate-data"]) && (user["client-key"] || user["client-key-data"]);
  return user.token || user.tokenFile || user.username || hasCertificate ? { ...user, exec: undefined } : user;
}

/** The kubeconfig is sound, and only the choice of context is wrong. */
class UnknownContext extends Error {}

function formatContexts(contexts: readonly { readonly name: string }[]): string {
  const names = [...new Set(contexts.map((each) => each.name))].sort();
  return names.length > 0 ? `Its contexts are: ${plain(names.join(", "), 2048)}` : "It has no contexts";
}

function namedPaths({ kubeconfig, env }: TargetOptions): string[] {
  return kubeconfig ? [kubeconfig] : (env.KUBECONFIG ?? "").split(delimiter).filter(Boolean);
}

function pathsOf(options: TargetOptions): string[] {
  const named = namedPaths(options);
  return named.length > 0 ? named : [inKubeFolder(options.env, "config")];
}

function contextsIn(paths: readonly string[]): { readonly name: string }[] {
  return paths.flatMap((path) => parseKubeconfig(readBytes(path), path).contexts ?? []);
}

export function listContexts(options: TargetOptions): string[] {
  return [...new Set(contextsIn(pathsOf(options).filter(existsSync)).map((each) => each.name))];
}

/**
 * As kubectl merges files: the first to define a name, or the current context, wins. Undefined if no context is
 * wanted and none is current.
 */
function fromFiles(paths: readonly string[], wanted: string | undefined): Target | undefined {
  const files = paths.map((path) => parseKubeconfig(readBytes(path), path));
  const source = paths.join(delimiter);
  const contextName = wanted || files.map((file) => file["current-context"]).find(Boolean);
  if (!contextName) return undefined;
  const named = <T extends { name: string }>(what: string, entries: readonly T[], key: string): T => {
    const entry = entries.find((candidate) => candidate.name === key);
    if (!entry) throw new Error(`${source} has no ${what} named "${key}"`);
    return entry;
  };
  const contexts = files.flatMap((file) => file.contexts ?? []);
  const context = contexts.find((each) => each.name === contextName)?.context;
  if (!context)
    throw new UnknownContext(`${source} has no context named ${quoted(contextName)}. ${formatContexts(contexts)}`);
  const { cluster } = named(
    "cluster",
    files.flatMap((file) => file.clusters ?? []),
    context.cluster,
  );
  const user = context.user
    ? named(
        "user",
        files.flatMap((file) => file.users ?? []),
        context.user,
      ).user
    : {};
  const server = cluster.server?.trim().replace(/^(?!https?:\/\/)/, "https://");
  if (!server || !URL.canParse(server)) throw new Error(`${source}: cluster "${context.cluster}" has no valid server`);
  if (cluster["insecure-skip-tls-verify"]) {
    throw new Error(
      `${source}: cluster "${context.cluster}" sets insecure-skip-tls-verify; give its certificate-authority instead`,
    );
  }
  const file = paths[files.findIndex(({ users }) => users?.some((each) => each.name === context.user))];
  return {
    cluster: { ...cluster, server: server.replace(/\/+$/, "") },
    user: credentialsFor(server, user),
    namespace: context.namespace || "default",
    context: contextName,
    userEntry: file && context.user ? { file, name: context.user } : undefined,
  };
}

function inCluster(host: string, port: string): Target {
  return {
    cluster: {
      server: `https://${host.includes(":") ? `[${host}]` : host}:${port}`,
      "certificate-authority": join(SERVICE_ACCOUNT, "ca.crt"),
    },
    user: { tokenFile: join(SERVICE_ACCOUNT, "token") },
    namespace: decodeText(readBytes(join(SERVICE_ACCOUNT, "namespace"))).trim(),
  };
}

function findContext(options: TargetOptions): Target {
  const { kubeconfig, context, env, prefersServiceAccount } = options;
  const paths = pathsOf(options);
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = "443" } = env;
  const mayUseServiceAccount = host && !kubeconfig && !context;
  if (mayUseServiceAccount && prefersServiceAccount && namedPaths(options).length === 0) return inCluster(host, port);

  const existing = paths.filter(existsSync);
  const target = existing.length > 0 ? fromFiles(existing, context) : undefined;
  if (target) return target;
  if (mayUseServiceAccount && !prefersServiceAccount) return inCluster(host, port);
  if (existing.length === 0) throw new Error(`cannot read ${paths.join(delimiter)}: no such file`);
  const contexts = contextsIn(existing);
  throw new UnknownContext(`${existing.join(delimiter)} has no current-context. ${formatContexts(contexts)}`);
}

export function findTarget(options: TargetOptions): Target {
  try {
    const target = findContext(options);
    return { ...target, proxy: chooseProxy(target.cluster.server, target.cluster["proxy-url"], options.env) };
  } catch (error) {
    if (error instanceof UnknownContext) throw error;
    throw new Error(`the kubeconfig is unusable: ${messageOf(error)}. Name another with --kubeconfig`);
  }
}
