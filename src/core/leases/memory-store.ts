import type { Entries } from "./entries.js";
import type { LeaseStore, Stored } from "./store.js";

/** For a single replica that never overlaps its successor. Use it with a table that starts `forgetful`. */
export class MemoryLeaseStore implements LeaseStore {
  private readonly records = new Map<string, Stored>();
  private revision = 0;

  async read(namespace: string): Promise<Stored | undefined> {
    return this.records.get(namespace);
  }

  async write(namespace: string, entries: Entries, previous: Stored | undefined): Promise<Stored | "conflict"> {
    if (this.records.get(namespace)?.version !== previous?.version) return "conflict";
    this.revision++;
    const version = String(this.revision);
    const stored = { uid: previous?.uid ?? version, version, entries, damage: previous?.damage };
    this.records.set(namespace, stored);
    return stored;
  }

  async remove(namespace: string, previous: Stored): Promise<"removed" | "conflict"> {
    if (this.records.get(namespace)?.version !== previous.version) return "conflict";
    this.records.delete(namespace);
    return "removed";
  }
}
