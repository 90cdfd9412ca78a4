// What a count rests on, so that a budget in which nothing has changed is not counted again.

import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { versionOfBudget } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import type { Pod } from "../budget/pod.js";
import type { Reservation, Reservations } from "../budget/reservation.js";
import { closedUntil } from "../budget/windows.js";
import type { Mirror } from "../cache/mirror.js";
import type { Mirrors } from "../cache/mirrors.js";
import type { NodeCache } from "../cache/nodes.js";
import { OWNER_KINDS, type Owner } from "../cache/owner.js";
import type { Basis } from "./basis.js";
import type { Cleanup } from "./cleanup.js";
import { consultedBudgets, type Selection } from "./counter.js";
import type { OwnerFinder } from "./owner-finder.js";
import type { Stored } from "./records.js";

export const COUNTED_KINDS = ["Pod", "XPodDisruptionBudget", ...OWNER_KINDS, "Lease"] as const;

/** What every count for a query reads. Records are compared by identity, since a mirror replaces one when it changes. */
interface Snapshot {
  /** Of the whole namespace. */
  readonly podRevision: number;
  readonly others: readonly (readonly unknown[])[];
}

export interface Inputs extends Snapshot {
  readonly basis: Basis;
  /** The selector's pods, and then each controller's. */
  readonly pods: readonly (readonly Pod[])[];
  /** The reservations that bear on it, each with whether it may yet be withdrawn. */
  readonly reserved: readonly (readonly [Reservation, boolean])[];
}

export interface Tracked {
  readonly selection: Selection;
  /** Undefined if the count has to be made again in any case. */
  readonly inputs: Inputs | undefined;
}

function areSameLists(a: readonly (readonly unknown[])[], b: readonly (readonly unknown[])[]): boolean {
  return a.every((list, at) => list.length === b[at]?.length && list.every((value, index) => value === b[at]?.[index]));
}

export interface InputTrackerOptions {
  readonly mirrors: Mirrors & { readonly Lease: Mirror<Stored> };
  readonly searchOwners: OwnerFinder;
  readonly nodes: Pick<NodeCache, "revision">;
  readonly cleanup: Pick<Cleanup, "noteAsked">;
  readonly clock: Clock;
}

export class InputTracker {
  private readonly options: InputTrackerOptions;

  constructor(options: InputTrackerOptions) {
    this.options = options;
  }

  /** Runs a count. If anything in the namespace changes meanwhile, there is no telling what the count saw. */
  async track(query: Query, reservations: Reservations, count: () => Promise<Selection>): Promise<Tracked> {
    const before = this.snapshot(query);
    const selection = await count();
    const after = before && this.snapshot(query);
    const wasStill = after && after.podRevision === before.podRevision && areSameLists(after.others, before.others);
    const basis = wasStill && selection.basis();
    if (!basis) return { selection, inputs: undefined };
    const pods = this.podsOf(query, basis);
    return { selection, inputs: { ...after, basis, pods, reserved: this.reservedAmong(query, pods, reservations) } };
  }

  /** Resolves to the inputs as they are now, unless a new count could differ from the one that had these. */
  async confirm(
    query: Query,
    inputs: Inputs,
    reservations: Reservations,
    deadline: Deadline,
  ): Promise<Inputs | undefined> {
    const { nodes, cleanup } = this.options;
    const { basis, pods } = inputs;
    if (basis.unwatchedOwners.length > 0 && !(await this.areUnchanged(query, basis.unwatchedOwners, deadline)))
      return undefined;

    const now = this.snapshot(query);
    if (!now || !areSameLists(now.others, inputs.others)) return undefined;
    if (now.podRevision !== inputs.podRevision && !areSameLists(this.podsOf(query, basis), pods)) return undefined;
    if (basis.nodeRevision !== undefined && basis.nodeRevision !== nodes.revision()) return undefined;
    if (!Bun.deepEquals(this.reservedAmong(query, pods, reservations), inputs.reserved)) return undefined;

    // A record that nobody seems to ask for is deleted.
    for (const recordName of basis.recordNames) cleanup.noteAsked(recordName);
    return now.podRevision === inputs.podRevision ? inputs : { ...inputs, podRevision: now.podRevision };
  }

  /** Undefined if a count would read something live. */
  private snapshot(query: Query): Snapshot | undefined {
    const { mirrors, clock } = this.options;
    const { namespace } = query;
    if (!COUNTED_KINDS.every((kind) => mirrors[kind].usable())) return undefined;
    const others = [
      OWNER_KINDS.map((kind) => mirrors[kind].revision(namespace)),
      // Each write of a status replaces the budget, and changes no count.
      consultedBudgets(mirrors, query).map(versionOfBudget),
      mirrors.Lease.withKey("", namespace),
      [closedUntil(query.windows, clock.wallTime())],
    ];
    return { podRevision: mirrors.Pod.revision(namespace), others };
  }

  private podsOf({ namespace, selector }: Query, { controllers }: Basis): Inputs["pods"] {
    const { Pod: mirror } = this.options.mirrors;
    return [mirror.select(namespace, selector), ...controllers.map((uid) => mirror.withKey(namespace, uid))];
  }

  private reservedAmong(
    { namespace }: Query,
    pods: Inputs["pods"],
    { reservations, unsettled }: Reservations,
  ): Inputs["reserved"] {
    const { Pod: mirror } = this.options.mirrors;
    const isCounted = (pod: Pod | undefined): boolean => pod !== undefined && pods.some((each) => each.includes(pod));
    return reservations
      .filter(({ uid, pod, labels }) => !uid || labels || isCounted(mirror.get(namespace, pod)))
      .map((reservation) => [reservation, unsettled.has(reservation.id)]);
  }

  private async areUnchanged({ namespace }: Query, owners: readonly Owner[], deadline: Deadline): Promise<boolean> {
    const search = this.options.searchOwners(namespace, deadline);
    // The count that follows a failure reports it.
    const current = await mapPooled(owners, 8, (owner) => search.resolve(owner).catch(() => undefined));
    return Bun.deepEquals(current, owners);
  }
}
