import { failure, type Route } from "./reply.js";
import type { KubeObject, Store } from "./store.js";

export interface DeleteOptions {
  readonly dryRun?: readonly string[];
  readonly gracePeriodSeconds?: number;
  readonly preconditions?: { readonly uid?: string; readonly resourceVersion?: string };
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function mergePatch(target: unknown, patch: unknown): unknown {
  if (!isRecord(patch)) return patch;
  const merged = new Map(Object.entries(isRecord(target) ? target : {}));
  for (const [key, value] of Object.entries(patch)) {
    // A strategic merge patch is taken as a plain one, without its directives.
    if (key.startsWith("$")) continue;
    if (value === null) merged.delete(key);
    else merged.set(key, mergePatch(merged.get(key), value));
  }
  return Object.fromEntries(merged);
}

function conflict({ metadata }: KubeObject, wanted: DeleteOptions["preconditions"] = {}): Response | undefined {
  const holds = (["uid", "resourceVersion"] as const).every((key) => !wanted[key] || wanted[key] === metadata[key]);
  return holds ? undefined : failure(409, `${metadata.name} has been modified`);
}

export function insert(store: Store, plural: string, namespace: string | undefined, body: object): KubeObject {
  const { metadata } = body as KubeObject;
  const creationTimestamp = new Date().toISOString().replace(/\.\d+/, "");
  const assigned = { namespace, uid: crypto.randomUUID(), generation: 1, creationTimestamp };
  return store.put(plural, { ...body, metadata: { ...metadata, ...assigned } });
}

export function create(store: Store, { plural, namespace, query }: Route, body: KubeObject): Response {
  if (namespace !== undefined && !store.get("namespaces", undefined, namespace)) {
    return failure(404, `namespaces "${namespace}" not found`);
  }
  if (store.get(plural, namespace, body.metadata.name)) return failure(409, `${body.metadata.name} already exists`);
  const status = plural === "pods" ? { phase: "Pending" } : undefined;
  const object = { ...body, status };
  return Response.json(query.has("dryRun") ? object : insert(store, plural, namespace, object), { status: 201 });
}

export function update(store: Store, route: Route, stored: KubeObject, body: KubeObject, isPatch: boolean): Response {
  const refused = conflict(stored, body.metadata);
  if (refused) return refused;
  const wanted = (isPatch ? mergePatch(stored, body) : body) as KubeObject;
  const { namespace, uid, resourceVersion, generation = 1, creationTimestamp, deletionTimestamp } = stored.metadata;
  const kept = { namespace, uid, resourceVersion, creationTimestamp, deletionTimestamp };
  const metadata = {
    ...wanted.metadata,
    ...kept,
    generation: generation + Number(!Bun.deepEquals(wanted.spec, stored.spec)),
  };
  const next =
    route.subresource === "status"
      ? { ...stored, status: wanted.status }
      : { ...wanted, metadata, status: stored.status };
  return Response.json(
    route.query.has("dryRun") || Bun.deepEquals(next, stored) ? next : store.put(route.plural, next),
  );
}

/** A pod on a node first terminates, and goes only when its kubelet deletes it with no grace. */
export function remove(store: Store, plural: string, stored: KubeObject, options: DeleteOptions): Response {
  const refused = conflict(stored, options.preconditions);
  if (refused || options.dryRun?.length) return refused ?? Response.json(stored);
  const onNode = plural === "pods" && (stored.spec as { nodeName?: string } | undefined)?.nodeName;
  if (!onNode || options.gracePeriodSeconds === 0) store.remove(plural, stored);
  else if (!stored.metadata.deletionTimestamp) {
    store.put(plural, { ...stored, metadata: { ...stored.metadata, deletionTimestamp: new Date().toISOString() } });
  }
  return Response.json(stored);
}
