import { type Clock, sleep } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import { isCounted, type Row } from "../budget/counts.js";
import { assertInvariant } from "../budget/invariant.js";
import type { Pod } from "../budget/pod.js";
import type { Reservations } from "../budget/reservation.js";
import { MAX_VIEW_AGE_MS } from "../cache/mirrors.js";
import type { Cache } from "../counting/cache.js";
import type { Selection } from "../counting/counter.js";
import { type OtherNamespaces, type ReadReservations, withOtherNamespaces } from "../counting/namespaces.js";
import { Tally } from "../counting/tally.js";
import type { View } from "../leases/view.js";
import type { Fleet } from "./fleet.js";
import type { Reply } from "./ports.js";

/** Every cluster's pods under one budget. */
export interface FleetCount<R extends Reply = Reply> {
  readonly budget: Budget;
  /** These two are of the budget's own namespace. */
  readonly selection: Selection;
  readonly local: Tally;
  readonly elsewhere: OtherNamespaces<View>;
  readonly ownUid: string;
  readonly replies: readonly R[];
  /** This cluster first, then one for each reply, and then those that we should have asked. */
  readonly rows: readonly Row[];
  /** On our clock, when the oldest view behind these rows was known to be current. */
  readonly asOf: number;
}

export interface CountOptions {
  readonly cache: Pick<Cache, "select" | "selectElsewhere">;
  readonly fleet: Pick<Fleet, "ownLabel" | "ownUid" | "rows">;
  readonly clock: Clock;
}

export interface CountRequest<R extends Reply> {
  readonly budget: Budget;
  readonly pods: readonly Pod[];
  /** This cluster's reservations. The pods are counted only once these are known. */
  readonly reservations: Reservations | Promise<Reservations>;
  /** Those in the budget's other namespaces. */
  readonly readElsewhere: ReadReservations<View>;
  /** Starts the calls to the peers. */
  readonly survey: () => Promise<R[]>;
  readonly deadline: Deadline;
}

/**
 * Each cluster says how old its view was when it answered, which was after we began. Subtracting that age
 * from the moment at which we began errs on the old side, and compares no two clocks (invariant 5).
 */
export async function countFleet<R extends Reply>(
  { cache, fleet, clock }: CountOptions,
  { budget, pods, reservations, readElsewhere, survey, deadline }: CountRequest<R>,
): Promise<FleetCount<R>> {
  const began = clock.now();
  async function countLocally(): Promise<Selection> {
    const known = await reservations;
    // The calls to the peers leave only once the thread is free, and then our count runs while they are away.
    await sleep(clock, 0);
    return await cache.select(budget, known, pods, deadline);
  }
  const [replies, selection, elsewhere] = await Promise.all([
    survey(),
    countLocally(),
    cache.selectElsewhere(budget, readElsewhere, deadline),
  ]);
  const local = new Tally(selection);

  const rows = [
    { cluster: fleet.ownLabel, counts: withOtherNamespaces(local.counts, elsewhere) },
    ...fleet.rows(budget, replies),
  ];
  const ages = rows.filter(isCounted).map(({ counts }) => counts.ageMs);
  const areDurations = ages.every((ageMs) => ageMs >= 0);
  assertInvariant(5, areDurations, "the age of a count is not a duration");
  return { budget, selection, local, elsewhere, ownUid: fleet.ownUid, replies, rows, asOf: began - Math.max(...ages) };
}

/** Invariant 6, for a count whose `asOf` this is. */
export function isTooOld(countedAsOf: number, now: number): boolean {
  return now - countedAsOf > MAX_VIEW_AGE_MS;
}
