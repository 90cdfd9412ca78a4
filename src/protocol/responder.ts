import type { Scope } from "../budget/selector.js";
import { plain } from "../budget/text.js";
import type { View } from "../leases/view.js";
import type { Deadline } from "../time/deadline.js";
import { type Context, entryId } from "./context.js";
import type { LockAnswer, StateAnswer, UnlockAnswer } from "./ports.js";

/** This cluster's side of a peer's attempt. */
export interface Responder {
  lock(scope: Scope, holder: string, caller: string, deadline: Deadline): Promise<LockAnswer>;
  unlock(scope: Scope, holder: string, deadline: Deadline): Promise<UnlockAnswer>;
  state(scope: Scope, deadline: Deadline): Promise<StateAnswer>;
}

export function createResponder({ table, cache, chance, self: identity }: Context): Responder {
  const heldBy = ({ lock }: View): string => `held by ${plain(lock?.holder ?? "")}`;
  return {
    async lock(scope, holder, caller, deadline) {
      const { granted, view } = await table.lock(scope, { id: entryId(chance), holder, peer: caller }, deadline);
      if (!granted)
        return {
          identity,
          acquired: false,
          error: heldBy(view),
          holder: view.lock?.holder,
          remainingMs: view.lock?.remainingMs,
        };
      // Without counts the caller asks GetState, and learns there what is wrong.
      const podCount = await cache.count(scope, view, [], deadline).catch(() => undefined);
      return { identity, acquired: true, error: "", counts: podCount?.counts };
    },
    async unlock(scope, holder, deadline) {
      const { granted, view } = await table.unlock(scope, holder, deadline);
      return { unlocked: granted, error: granted ? "" : heldBy(view) };
    },
    // The table first: a reservation ends only when every usable cache shows what became of its pod.
    async state(scope, deadline) {
      const view = await table.read(scope, deadline);
      return { identity, counts: (await cache.count(scope, view, [], deadline)).counts };
    },
  };
}
