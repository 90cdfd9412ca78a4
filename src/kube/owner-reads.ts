import type { Metadata, OwnerRef } from "../budget/pod.js";
import { messageOf, RefusalError } from "../budget/verdict.js";
import type { LiveReads } from "../cache/live.js";
import { type Owner, type OwnerObject, trimOwner, watchedKindOf } from "../cache/owner.js";
import type { Deadline } from "../time/deadline.js";
import { type Api, ApiError, hasStatus } from "./api.js";
import { groupOf, pathOf, RESOURCES, type Resource, versionPath } from "./resources.js";

const DISCOVERY_MS = 60_000;

interface Kind extends Resource {
  readonly namespaced: boolean;
  readonly scalable: boolean;
}

interface ResourceList {
  readonly resources?: readonly { name: string; kind: string; namespaced: boolean }[];
}

/** Reads a pod's controller, whatever its kind. */
export function createOwnerReader(api: Api): LiveReads["owner"] {
  const kinds = new Map<string, { readonly at: number; readonly kind: Kind }>();

  async function discoverIn(apiVersion: string, name: string, deadline: Deadline): Promise<Kind | undefined> {
    const { resources = [] } = (await api.find<ResourceList>(versionPath(apiVersion), deadline)) ?? {};
    const found = resources.find((resource) => resource.kind === name && !resource.name.includes("/"));
    const scalable = resources.some((resource) => resource.name === `${found?.name}/scale`);
    return found && { apiVersion, plural: found.name, namespaced: found.namespaced, scalable };
  }

  /** A reference outlives the API version that it names, so the group's other versions are tried too. */
  async function discover(ref: OwnerRef, deadline: Deadline): Promise<Kind | undefined> {
    const key = `${ref.apiVersion}/${ref.kind}`;
    const known = kinds.get(key);
    if (known && performance.now() - known.at < DISCOVERY_MS) return known.kind;
    let kind = await discoverIn(ref.apiVersion, ref.kind, deadline);
    if (!kind && ref.apiVersion.includes("/")) {
      const groupPath = versionPath(ref.apiVersion).replace(/\/[^/]*$/, "");
      const group = await api.find<{ versions?: { groupVersion: string }[] }>(groupPath, deadline);
      for (const { groupVersion } of group?.versions ?? []) kind ??= await discoverIn(groupVersion, ref.kind, deadline);
    }
    if (kind) kinds.set(key, { at: performance.now(), kind });
    return kind;
  }

  async function get<T>(kind: Kind, namespace: string, names: string[], deadline: Deadline): Promise<T | undefined> {
    return await api
      .find<T>(pathOf(kind, kind.namespaced ? namespace : undefined, ...names), deadline)
      .catch((error) => {
        if (!hasStatus(error, 403)) throw error;
        const resource = [kind.plural, ...names.slice(1)].join("/");
        throw new ApiError(
          403,
          `missing permission to get ${resource} in API group "${groupOf(kind)}". It lifts when that is granted, for example by the chart's rbac.extraRules.`,
        );
      });
  }

  async function read(namespace: string, ref: OwnerRef, deadline: Deadline): Promise<Owner | undefined> {
    const watched = watchedKindOf(ref);
    if (watched) {
      const object = await api.find<OwnerObject>(pathOf(RESOURCES[watched], namespace, ref.name), deadline);
      return object && trimOwner(watched, object);
    }
    const base = { namespace, name: ref.name };
    // A static pod's mirror names its node, which the pod cannot outlive.
    if (ref.apiVersion === "v1" && ref.kind === "Node")
      return { ...base, uid: ref.uid, scale: undefined, deleting: false };
    const kind = await discover(ref, deadline);
    if (!kind) return undefined;
    const [scale, object] = await Promise.all([
      kind.scalable ? get<OwnerObject>(kind, namespace, [ref.name, "scale"], deadline) : undefined,
      get<{ metadata: Metadata }>(kind, namespace, [ref.name], deadline).catch((error) => {
        // The scale is enough to count by. Without the object we only miss that it is being deleted, and expect more.
        if (kind.scalable && hasStatus(error, 403)) return undefined;
        throw error;
      }),
    ]);
    if (kind.scalable && object && !scale) throw new ApiError(404, "it exists, but its scale cannot be found");
    const uid = (scale ?? object)?.metadata.uid;
    const deleting = Boolean(object?.metadata.deletionTimestamp);
    return uid === undefined ? undefined : { ...base, uid, scale: scale && (scale.spec?.replicas ?? 0), deleting };
  }

  return (namespace, ref, deadline) =>
    read(namespace, ref, deadline).catch((error) => {
      const reason = error instanceof RefusalError ? error.reason : "InternalError";
      throw new RefusalError(reason, `cannot read the owner ${ref.kind} ${ref.name}: ${messageOf(error)}`);
    });
}
