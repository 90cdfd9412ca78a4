import type { Pacing } from "../budget/budget.js";
import type { Cache } from "../cache/cache.js";
import type { LeaseTable } from "../leases/table.js";
import type { Clock } from "../time/clock.js";
import { type Fleet, nameOf } from "./fleet.js";
import type { AskProbe, Identity, Random } from "./ports.js";

/** What the steps of the protocol work with. */
export interface Context {
  readonly self: Identity;
  readonly podId: string;
  readonly defaultPacing: Pacing;
  readonly table: LeaseTable;
  readonly cache: Cache;
  readonly fleet: Fleet;
  readonly askProbe: AskProbe;
  readonly clock: Clock;
  readonly chance: Random;
}

export function ownLabel(self: Identity): string {
  return nameOf(self) ?? "local";
}

/** Short, since a Lease holds one for each entry, and still unique among those that it ever holds. */
export function entryId(chance: Random): string {
  return chance.uuid().slice(-12);
}
