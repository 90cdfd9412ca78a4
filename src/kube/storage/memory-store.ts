import type { Store, Stored } from "../../core/cache/store.js";
import type { Sink } from "../../core/cache/watch-cache.js";

/** For a single replica. `watcher` hears of every change, as it would from a watch. */
export function createMemoryStore<T extends { readonly namespace: string } | undefined>(
  watcher?: Pick<Sink<Stored<T>>, "put" | "remove">,
): Store<T> {
  const documents = new Map<string, Stored<T>>();
  let revision = 0;
  return {
    read: async (name) => documents.get(name),
    list: async (namespace) => [...documents.values()].filter(({ value }) => value?.namespace === namespace),
    async write(name, value, previous) {
      if (documents.get(name)?.version !== previous?.version) return "conflict";
      const version = String(++revision);
      const stored = { namespace: "", name, uid: previous?.uid ?? version, version, value };
      documents.set(name, stored);
      watcher?.put(stored);
      return stored;
    },
    async remove(previous) {
      if (documents.get(previous.name)?.version !== previous.version) return "conflict";
      documents.delete(previous.name);
      watcher?.remove("", previous.name, { ...previous, version: String(++revision) });
      return "removed";
    },
  };
}
