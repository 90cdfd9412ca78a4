import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Counts, Query } from "../budget/counts.js";
import { assertInvariant } from "../budget/invariant.js";
import type { Scope } from "../budget/selector.js";
import { plain } from "../budget/text.js";
import type { Cache } from "../counting/cache.js";
import { Tally } from "../counting/tally.js";
import type { LeaseTable } from "../leases/table.js";
import type { ConfirmedView, View } from "../leases/view.js";
import type { Identity, LockAnswer, NewUuid, StateAnswer, UnlockAnswer } from "./ports.js";
import { entryId } from "./reservation.js";

export interface ResponderOptions {
  readonly self: Identity;
  readonly table: Pick<LeaseTable, "lock" | "unlock" | "read">;
  readonly cache: Pick<Cache, "select">;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
}

function heldBy({ lock }: View): string {
  return `held by ${plain(lock?.holder ?? "")}`;
}

/**
 * This cluster's side of a peer's attempt.
 *
 * Every answer asks the store first, and so reflects each reservation that any replica stored before the
 * call. The pods are counted second: a reservation that is no longer there ended only once every usable
 * cache showed what became of its pod, so that pod is left out by the one or by the other.
 */
export class Responder {
  private readonly options: ResponderOptions;

  constructor(options: ResponderOptions) {
    this.options = options;
  }

  async lock(query: Query, holder: string, caller: string, deadline: Deadline): Promise<LockAnswer> {
    const { self: identity, table, clock, newUuid } = this.options;
    const askedAt = clock.now();
    const { granted, view } = await table.lock(query, { id: entryId(newUuid), holder, peer: caller }, deadline);
    if (!granted) {
      const { lock } = view;
      return { identity, acquired: false, error: heldBy(view), holder: lock?.holder, remainingMs: lock?.remainingMs };
    }
    // Without counts the caller asks GetState, and learns there what is wrong.
    const counts = await this.count(query, view, askedAt, deadline).catch(() => undefined);
    return { identity, acquired: true, error: "", counts };
  }

  async unlock(scope: Scope, holder: string, deadline: Deadline): Promise<UnlockAnswer> {
    const { granted, view } = await this.options.table.unlock(scope, holder, deadline);
    return { unlocked: granted, error: granted ? "" : heldBy(view) };
  }

  async state(query: Query, deadline: Deadline): Promise<StateAnswer> {
    const { self: identity, table, clock } = this.options;
    const askedAt = clock.now();
    const view = await table.read(query, deadline);
    return { identity, counts: await this.count(query, view, askedAt, deadline) };
  }

  private async count(query: Query, view: ConfirmedView, askedAt: number, deadline: Deadline): Promise<Counts> {
    assertInvariant(1, view.confirmedAt >= askedAt, "a peer would get a count that may miss a reservation");
    return new Tally(await this.options.cache.select(query, view, [], deadline)).counts;
  }
}
