import { existsSync } from "node:fs";
import { basename, dirname } from "node:path";
import type { V1Container, V1Deployment, V1PodSpec, V1Secret } from "@kubernetes/client-node";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES, type Stored } from "../../kube/client/resources.js";
import { certificatePaths, type Role } from "../../server/certificates.js";
import type { Settings } from "../../server/settings.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Material, parseMaterial, readBytes } from "../../support/tls/material.js";
import { SERVE_FLAGS } from "../serve/flags.js";
import { parseFlags } from "../shared/parse-flags.js";
import type { Session } from "../shared/session.js";

/** The API server requires what the client library's type leaves optional. */
export type Deployment = Stored<V1Deployment> & { readonly spec: { readonly template: { readonly spec: V1PodSpec } } };

/** How the guard is set up: by the chart's Deployment, or by the flags that doctor was given. */
export interface Installation {
  readonly flags: Settings;
  readonly deployment: Deployment | undefined;
  /** Whose permissions count. Undefined for our own. */
  readonly subject: { readonly user: string; readonly groups: readonly string[] } | undefined;
  /** Doctor calls the peers itself only from the guard's own pod, or if its flags describe the guard or name the peers. */
  readonly dialsPeers: boolean;
  material(role: Role, deadline: Deadline): Promise<Material>;
}

export class SeveralInstallations extends Error {
  readonly first: string;

  constructor(namespaces: readonly string[]) {
    super(`a guard runs in several namespaces: ${namespaces.join(", ")}`);
    this.first = namespaces[0] ?? "";
  }
}

export function guardIn({ spec }: Deployment): V1Container | undefined {
  return spec.template.spec.containers.find(({ command }) => command?.[0] === "/x-pdb");
}

async function load(flags: Settings, role: Role, read: (path: string) => Promise<Uint8Array>): Promise<Material> {
  const paths = certificatePaths(flags, role);
  // The webhook's CA for clients may be in a Secret that doctor does not read.
  const ca = paths.ca && (role === "controller" || read === readLocal) ? await read(paths.ca) : undefined;
  return parseMaterial({ cert: await read(paths.cert), key: await read(paths.key), ca }, paths);
}

const readLocal = async (path: string): Promise<Uint8Array> => readBytes(path);

/** Undefined if there is no Deployment, and no flags say where the certificates are. */
export async function findInstallation(
  { api }: Session,
  { flags: own, given }: { readonly flags: Settings; readonly given: ReadonlySet<string> },
  deadline: Deadline,
): Promise<Installation | undefined> {
  if (given.has("controller-certs-dir") || given.has("webhook-certs-dir")) {
    const flags = { ...own, namespace: own.namespace || SERVE_FLAGS.namespace.default };
    return {
      flags,
      deployment: undefined,
      subject: undefined,
      dialsPeers: true,
      material: (role) => load(flags, role, readLocal),
    };
  }
  const path = pathOf(RESOURCES.Deployment, own.namespace || undefined);
  const found = (await listAll(api, path, {}, deadline, (item: Deployment) => (guardIn(item) ? [item] : []))).flat();
  if (found.length > 1) throw new SeveralInstallations(found.map(({ metadata }) => metadata.namespace ?? ""));
  const [deployment] = found;
  const container = deployment && guardIn(deployment);
  if (!deployment || !container) return undefined;

  const namespace = deployment.metadata.namespace ?? "";
  const { serviceAccountName = "default", volumes = [] } = deployment.spec.template.spec;
  const overrides = Object.entries(own).filter(([name]) => name !== "namespace" && given.has(name));
  const flags = { ...parseFlags(SERVE_FLAGS, container.args ?? []).flags, ...Object.fromEntries(overrides) };
  const inItsPod = process.env.KUBERNETES_SERVICE_HOST !== undefined && existsSync(flags["controller-certs-dir"]);

  async function readSecret(file: string, time: Deadline): Promise<Uint8Array> {
    const mount = container?.volumeMounts?.find(({ mountPath }) => mountPath === dirname(file));
    const name = volumes.find((volume) => volume.name === mount?.name)?.secret?.secretName;
    if (!name) throw new Error(`no Secret is mounted at ${dirname(file)}`);
    const secret = await api.find<V1Secret>(pathOf(RESOURCES.Secret, namespace, name), time);
    const data = secret?.data?.[basename(file)];
    if (data === undefined)
      throw new Error(`the Secret ${namespace}/${name} ${secret ? `has no ${basename(file)}` : "does not exist"}`);
    return Buffer.from(data, "base64");
  }

  const groups = ["system:serviceaccounts", `system:serviceaccounts:${namespace}`, "system:authenticated"];
  return {
    flags,
    deployment,
    subject: inItsPod ? undefined : { user: `system:serviceaccount:${namespace}:${serviceAccountName}`, groups },
    dialsPeers: inItsPod || given.has("remote-endpoints"),
    material: (role, time) => load(flags, role, inItsPod ? readLocal : (file) => readSecret(file, time)),
  };
}
