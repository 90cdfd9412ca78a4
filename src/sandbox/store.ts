const HISTORY = 10_000;

export interface Meta {
  name: string;
  namespace?: string;
  uid: string;
  resourceVersion: string;
  generation?: number;
  creationTimestamp?: string;
  deletionTimestamp?: string;
  labels?: Record<string, string>;
  ownerReferences?: { kind: string; name: string; uid: string }[];
}

export interface KubeObject {
  readonly metadata: Meta;
  readonly [field: string]: unknown;
}

export interface Change {
  readonly plural: string;
  readonly revision: number;
  readonly before: KubeObject | undefined;
  /** For a delete, the object's last state. */
  readonly object: KubeObject;
  readonly deleted: boolean;
}

/** etcd in miniature: immutable objects, one revision for them all, and a bounded history. */
export interface Store {
  revision(): number;
  get(plural: string, namespace: string | undefined, name: string): KubeObject | undefined;
  list(plural: string, namespace: string | undefined): KubeObject[];
  put(plural: string, object: KubeObject): KubeObject;
  remove(plural: string, object: KubeObject): void;
  /** Undefined if the history no longer goes back that far. */
  since(revision: number): Change[] | undefined;
  subscribe(listener: (change: Change) => void): () => void;
}

export function createStore(): Store {
  const buckets = new Map<string, Map<string, Map<string, KubeObject>>>();
  const listeners = new Set<(change: Change) => void>();
  let history: Change[] = [];
  let revision = 1;

  function bucketOf(plural: string, namespace = ""): Map<string, KubeObject> {
    const namespaces = buckets.get(plural) ?? new Map<string, Map<string, KubeObject>>();
    const bucket = namespaces.get(namespace) ?? new Map<string, KubeObject>();
    buckets.set(plural, namespaces.set(namespace, bucket));
    return bucket;
  }

  function commit(plural: string, given: KubeObject, deleted: boolean): KubeObject {
    const { namespace, name } = given.metadata;
    const bucket = bucketOf(plural, namespace);
    const object = { ...given, metadata: { ...given.metadata, resourceVersion: String(++revision) } };
    const change = { plural, revision, before: bucket.get(name), object, deleted };
    if (deleted) bucket.delete(name);
    else bucket.set(name, object);
    if (history.push(change) > 2 * HISTORY) history = history.slice(-HISTORY);
    for (const listener of listeners) listener(change);
    return object;
  }

  return {
    revision: () => revision,
    get: (plural, namespace, name) =>
      buckets
        .get(plural)
        ?.get(namespace ?? "")
        ?.get(name),
    list: (plural, namespace) =>
      [...(buckets.get(plural) ?? [])].flatMap(([key, bucket]) =>
        (namespace ?? key) === key ? [...bucket.values()] : [],
      ),
    put: (plural, object) => commit(plural, object, false),
    remove: (plural, object) => void commit(plural, object, true),
    since: (from) =>
      from < (history[0]?.revision ?? 0) - 2 ? undefined : history.filter((change) => change.revision > from),
    subscribe(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
  };
}
