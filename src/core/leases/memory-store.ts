import type { LeaseStore, Stored } from "./store.js";

/** For a single replica that never overlaps its successor. Use it with a table that starts `forgetful`. */
export function createMemoryStore(): LeaseStore {
  const records = new Map<string, Stored>();
  let revision = 0;
  return {
    read: async (namespace) => records.get(namespace),
    async write(namespace, entries, previous) {
      if (records.get(namespace)?.version !== previous?.version) return "conflict";
      const version = String(++revision);
      const stored = { uid: previous?.uid ?? version, version, entries, damage: previous?.damage };
      records.set(namespace, stored);
      return stored;
    },
    async remove(namespace, previous) {
      if (records.get(namespace)?.version !== previous.version) return "conflict";
      records.delete(namespace);
      return "removed";
    },
  };
}
