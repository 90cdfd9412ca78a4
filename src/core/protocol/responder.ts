import type { Deadline } from "../../support/time/deadline.js";
import type { Query } from "../budget/counts.js";
import type { Scope } from "../budget/selector.js";
import { plain } from "../budget/text.js";
import type { Cache } from "../counting/cache.js";
import type { LeaseTable } from "../leases/table.js";
import type { View } from "../leases/view.js";
import type { Identity, LockAnswer, NewUuid, StateAnswer, UnlockAnswer } from "./ports.js";
import { entryId } from "./reservation.js";

/** This cluster's side of a peer's attempt. */
export interface Responder {
  lock(query: Query, holder: string, caller: string, deadline: Deadline): Promise<LockAnswer>;
  unlock(scope: Scope, holder: string, deadline: Deadline): Promise<UnlockAnswer>;
  state(query: Query, deadline: Deadline): Promise<StateAnswer>;
}

export interface ResponderOptions {
  readonly self: Identity;
  readonly table: Pick<LeaseTable, "lock" | "unlock" | "read" | "peek">;
  readonly cache: Pick<Cache, "count">;
  readonly newUuid: NewUuid;
}

/** An optimistic query is spared the read of the Lease while we know of no entry in it. An attempt never makes one. */
export async function viewFor(
  table: Pick<LeaseTable, "read" | "peek">,
  query: Query,
  deadline: Deadline,
): Promise<View> {
  const known = query.isOptimistic ? table.peek(query) : undefined;
  return known && !known.lock && known.reservations.length === 0 ? known : await table.read(query, deadline);
}

/**
 * Every answer to an attempt asks the store first, and so reflects each reservation that any replica stored before the
 * call. The pods are counted second: a reservation that is no longer there ended only once every usable
 * cache showed what became of its pod, so that pod is left out by the one or by the other.
 */
export function createResponder({ table, cache, newUuid, self: identity }: ResponderOptions): Responder {
  const heldBy = ({ lock }: View): string => `held by ${plain(lock?.holder ?? "")}`;
  return {
    async lock(query, holder, caller, deadline) {
      const { granted, view } = await table.lock(query, { id: entryId(newUuid), holder, peer: caller }, deadline);
      if (!granted) {
        const { holder: other, remainingMs } = view.lock ?? {};
        return { identity, acquired: false, error: heldBy(view), holder: other, remainingMs };
      }
      // Without counts the caller asks GetState, and learns there what is wrong.
      const count = await cache.count(query, view, [], deadline).catch(() => undefined);
      return { identity, acquired: true, error: "", counts: count?.counts };
    },
    async unlock(scope, holder, deadline) {
      const { granted, view } = await table.unlock(scope, holder, deadline);
      return { unlocked: granted, error: granted ? "" : heldBy(view) };
    },
    async state(query, deadline) {
      const view = await viewFor(table, query, deadline);
      return { identity, counts: (await cache.count(query, view, [], deadline)).counts };
    },
  };
}
