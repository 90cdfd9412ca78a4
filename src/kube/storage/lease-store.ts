import type { Store, Stored } from "../../core/cache/store.js";
import type { Sink } from "../../core/cache/watch-cache.js";
import type { Labels } from "../../core/model/selector.js";
import { type Api, conflictOn } from "../client/api.js";
import { listAll } from "../client/list.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import type { Metadata } from "../objects/pod.js";
import type { FeedOptions } from "../watch/feed.js";
import { follow } from "../watch/follow.js";

export const NAMESPACE_LABEL = "xpdb.form3.tech/record-namespace";

export interface LeaseObject {
  readonly metadata: Metadata;
}

/** How one kind of document is kept in a Lease. Every later release must read each format that was ever released. */
export interface Codec<T> {
  /** Finds the Leases of this kind. */
  readonly labelSelector: string;
  /** Whether a Lease that the selector finds is to be watched. */
  accepts?(stored: Stored<T>): boolean;
  decode(lease: LeaseObject): Pick<Stored<T>, "value" | "isNewer">;
  encode(
    value: NonNullable<T>,
    previous: Stored<T> | undefined,
  ): { labels: Labels; annotations: Labels; spec?: object };
}

function identityOf({ metadata: { name, uid, resourceVersion = "" } }: LeaseObject): Omit<Stored<unknown>, "value"> {
  return { namespace: "", name, uid, version: resourceVersion };
}

export function decodeStored<T>(codec: Codec<T>, lease: LeaseObject): Stored<T> {
  return { ...identityOf(lease), ...codec.decode(lease) };
}

/** Keeps each document in a Lease of its own name in `home`. */
export function createLeaseStore<T>(api: Api, home: string, codec: Codec<T>): Store<T> {
  const pathFor = (...name: string[]): string => pathOf(RESOURCES.Lease, home, ...name);
  return {
    async read(name, deadline) {
      const lease = await api.findObject<LeaseObject>(pathFor(name), name, deadline);
      return lease && decodeStored(codec, lease);
    },
    list(namespace, deadline) {
      const labelSelector = `${codec.labelSelector},${NAMESPACE_LABEL}=${namespace}`;
      return listAll(api, pathFor(), { labelSelector }, deadline, (lease: LeaseObject) => decodeStored(codec, lease));
    },
    write(name, value, previous, deadline) {
      const { labels: own, annotations, spec } = codec.encode(value, previous);
      const labels = { ...own, "app.kubernetes.io/managed-by": "x-pdb" };
      // Without the UID, a PUT would bring a deleted Lease back instead of failing.
      const metadata = { name, uid: previous?.uid, resourceVersion: previous?.version, labels, annotations };
      const body = { apiVersion: RESOURCES.Lease.apiVersion, kind: "Lease", metadata, spec };
      const written = (lease: LeaseObject): Stored<T> => ({ ...identityOf(lease), value });
      return previous
        ? api.call<LeaseObject>("PUT", pathFor(name), deadline, body).then(written, conflictOn(404, 409))
        : api.call<LeaseObject>("POST", pathFor(), deadline, body).then(written, conflictOn(409));
    },
    remove: ({ name, uid, version }, deadline) =>
      api
        .call("DELETE", pathFor(name), deadline, { preconditions: { uid, resourceVersion: version } })
        .then(() => "removed" as const, conflictOn(404, 409)),
  };
}

/** Keeps `sink` filled with the documents of one kind, until the signal aborts. */
export function feedLeases<T>(
  codec: Codec<T>,
  sink: Sink<Stored<T>>,
  { home, maxAgeMs, ...options }: FeedOptions & { readonly home: string; readonly maxAgeMs: number },
): Promise<void> {
  const path = pathOf(RESOURCES.Lease, home);
  return follow({
    ...options,
    path,
    freshness: { path, maxAgeMs },
    labelSelector: codec.labelSelector,
    trim(lease: LeaseObject) {
      const stored = decodeStored(codec, lease);
      return codec.accepts?.(stored) === false ? undefined : stored;
    },
    sink: { ...sink, remove: (_home, name, last) => sink.remove("", name, last) },
  });
}
