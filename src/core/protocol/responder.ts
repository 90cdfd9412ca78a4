import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Counts, Query } from "../budget/counts.js";
import { assertInvariant } from "../budget/invariant.js";
import { reach } from "../budget/rare-branches.js";
import type { Scope } from "../budget/selector.js";
import { plain } from "../budget/text.js";
import { RefusalError } from "../budget/verdict.js";
import type { Cache } from "../counting/cache.js";
import { type OtherNamespaces, withOtherNamespaces } from "../counting/namespaces.js";
import { Tally } from "../counting/tally.js";
import type { LeaseTable } from "../leases/table.js";
import type { ConfirmedView, View } from "../leases/view.js";
import { lockedElsewhere } from "./lock-conflict.js";
import type { Identity, LockAnswer, NewUuid, StateAnswer, UnlockAnswer } from "./ports.js";
import { entryId } from "./reservation.js";

export interface ResponderOptions {
  readonly self: Identity;
  readonly table: Pick<LeaseTable, "lock" | "unlock" | "read">;
  readonly cache: Pick<Cache, "select" | "selectElsewhere">;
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
    if (!granted) return this.refusal(view);
    // Without counts the caller asks GetState, and learns there what is wrong.
    const count = await this.count(query, view, askedAt, deadline).catch(() => undefined);
    const locked = count && lockedElsewhere(count.elsewhere);
    if (!locked) return { identity, acquired: true, error: "", counts: count?.counts };
    await table.unlock(query, holder, deadline);
    return this.refusal(locked);
  }

  async unlock(scope: Scope, holder: string, deadline: Deadline): Promise<UnlockAnswer> {
    const { granted, view } = await this.options.table.unlock(scope, holder, deadline);
    return { unlocked: granted, error: granted ? "" : heldBy(view) };
  }

  async state(query: Query, deadline: Deadline): Promise<StateAnswer> {
    const { self: identity, table, clock } = this.options;
    const askedAt = clock.now();
    const view = await table.read(query, deadline);
    const { counts } = await this.count(query, view, askedAt, deadline);
    return { identity, counts };
  }

  private refusal(view: View): LockAnswer {
    const { holder, remainingMs } = view.lock ?? {};
    return { identity: this.options.self, acquired: false, error: heldBy(view), holder, remainingMs };
  }

  private async count(
    query: Query,
    view: ConfirmedView,
    askedAt: number,
    deadline: Deadline,
  ): Promise<{ counts: Counts; elsewhere: OtherNamespaces<View> }> {
    const { cache, table } = this.options;
    assertInvariant(1, view.confirmedAt >= askedAt, "a peer would get a count that may miss a reservation");
    const [selection, elsewhere] = await Promise.all([
      cache.select(query, view, [], deadline),
      cache.selectElsewhere(query, (scope) => table.read(scope, deadline), deadline),
    ]);
    const counts = withOtherNamespaces(new Tally(selection).counts, elsewhere);
    // A caller that names no budget is too old to hear of a freeze, and all that stops it is getting no count.
    if (query.name || !counts.freeze) return { counts, elsewhere };
    reach("an older peer is refused a count during a freeze");
    throw new RefusalError("Frozen", `the budget is frozen in this cluster until ${counts.freeze.until}`);
  }
}
