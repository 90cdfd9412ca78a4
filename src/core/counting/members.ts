import type { Clock } from "../../support/time/clock.js";
import { type Deadline, unlessAborted, within } from "../../support/time/deadline.js";
import { createGate } from "../../support/time/pool.js";
import type { Budget, Forgetting } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import { digestOf } from "../budget/digest.js";
import type { OwnerRef } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { isNewer } from "../budget/resource-version.js";
import { messageOf, RefusalError } from "../budget/verdict.js";
import type { LiveReads } from "../cache/live.js";
import type { Mirror } from "../cache/mirror.js";
import type { RecordStore, StoredRecord } from "../cache/records.js";
import { createForgetter, type Forgetter } from "./forgetting.js";
import { searchWithin } from "./group-owners.js";
import { type Member, type Membership, type RememberedOwner, reconcile, withoutMembers } from "./membership.js";
import type { OwnerFinder } from "./owner-finder.js";
import { groupByOwner, type OwnedPods, type Workloads } from "./workloads.js";

export const MAX_MEMBERSHIP_BYTES = 200 * 1024;
export const MAX_MEMBERSHIPS = 20_000;
const SAVE_MS = 5_000;
const SAVE_PAUSE_MS = 1_000;
const MAX_CONFLICTS = 5;

export type StoredMembership = StoredRecord<Membership>;

export interface MembersOptions {
  readonly store: RecordStore<Membership>;
  readonly mirror: Mirror<StoredMembership>;
  readonly live: Pick<LiveReads, "pods">;
  readonly searchOwners: OwnerFinder;
  /** This cluster's budgets with the query's selector, as far as the cache knows. */
  readonly budgetsFor: (query: Query) => readonly Budget[];
  readonly unselectedOf: (query: Query, workload: OwnedPods) => number;
  readonly hasFoundGroup: (query: Query, member: Member) => boolean;
  readonly clock: Clock;
  readonly onError: (message: string) => void;
}

export interface Recalled {
  readonly owners: readonly RememberedOwner[];
  /** When this was known to be current. */
  readonly asOf: number;
}

/** Remembered owners and members: one stored record for each selector that needs one, shared by all replicas. */
export interface Members {
  /**
   * `departed` are the ids of reservations whose pods have gone. A pod is remembered before it is approved,
   * so a record that is read after its pod went has it, while the mirror of records may not yet.
   */
  recall(query: Query, departed: readonly string[] | "forDisplay", deadline: Deadline): Promise<Recalled>;
  /** Takes a count's result, and stores it in the background if it is news or something is due to be forgotten. */
  review(query: Query, recalled: Recalled, next: readonly RememberedOwner[], workloads: Workloads): void;
  /** Resolves once what the pods show now is stored. `change` may alter that first. */
  save(query: Query, deadline: Deadline, change?: Change): Promise<void>;
  /** For an owner that is known to be gone, although we may not read it. */
  forgetOwner(query: Query, ref: OwnerRef): void;
  notePeerWish(query: Query, wish: Forgetting): void;
}

type Change = (next: Membership, workloads: Workloads) => Membership;

interface State {
  readonly forgetter: Forgetter;
  /** Our own last read or write, which the mirror may be behind. */
  latest?: { readonly at: number; readonly stored: StoredMembership | undefined };
  departed: ReadonlySet<string>;
  saving: Promise<unknown>;
  pausedUntil: number;
}

export function nameOfMembership({ namespace, selector, group }: Query): string {
  // A group and a plain budget may have one selector, and still need different things remembered.
  return `xpdb-members-${group ? "g" : ""}${digestOf(selector)}-${namespace}`;
}

function ownersIn(stored: StoredMembership | undefined): readonly RememberedOwner[] {
  if (!stored || stored.value) return stored?.value?.owners ?? [];
  throw new RefusalError(
    "LeaseUnreadable",
    `the Lease ${stored.name}, which remembers this budget's members, is damaged or from a newer release. It lifts in 15 minutes, or when you delete that Lease.`,
  );
}

const isSame = (a: unknown, b: unknown): boolean => JSON.stringify(a) === JSON.stringify(b);

export function createMembers(options: MembersOptions): Members {
  const { store, mirror, clock, budgetsFor } = options;
  /** The least recently used first. */
  const states = new Map<string, State>();
  const inBackground = createGate(4);

  function stateOf(query: Query): State {
    const name = nameOfMembership(query);
    const state = states.get(name) ?? {
      forgetter: createForgetter({
        clock,
        unselectedOf: (workload) => options.unselectedOf(query, workload),
        hasMovedOn: (member) => options.hasFoundGroup(query, member),
      }),
      departed: new Set<string>(),
      saving: Promise.resolve(),
      pausedUntil: Number.NEGATIVE_INFINITY,
    };
    states.delete(name);
    states.set(name, state);
    if (states.size > 2 * MAX_MEMBERSHIPS) states.delete(states.keys().next().value ?? "");
    return state;
  }

  const afterForgetting = (query: Query, owners: readonly RememberedOwner[], workloads: Workloads): RememberedOwner[] =>
    stateOf(query).forgetter.apply(
      owners,
      workloads,
      budgetsFor(query).map(({ forgetting }) => forgetting),
    );

  function assertFits(value: Membership, isNew: boolean): void {
    if (JSON.stringify(value).length <= MAX_MEMBERSHIP_BYTES && !(isNew && mirror.size() >= MAX_MEMBERSHIPS)) return;
    throw new RefusalError(
      "Overloaded",
      "there are too many members to remember. It lifts when spec.expectedPods is set.",
    );
  }

  /**
   * It works from pods that are read live, and after the record. A cache that lags could show a pod that was
   * replaced long ago, which would be taken for a newcomer and then be missed.
   */
  async function trySave(query: Query, deadline: Deadline, change: Change | undefined): Promise<boolean> {
    const { namespace, selector } = query;
    const [name, at] = [nameOfMembership(query), clock.now()];
    const stored = await store.read(name, deadline);
    const known = ownersIn(stored);
    const pods = await options.live.pods(query, deadline);
    const workloads = await groupByOwner(
      pods,
      known.map(({ ref }) => ref),
      searchWithin(options.searchOwners(namespace, deadline), query),
    );
    const owners = afterForgetting(query, reconcile(known, workloads, selector), workloads);
    const plain = membershipOf(query, owners, stored);
    const result = await put(name, change?.(plain, workloads) ?? plain, stored, deadline);
    if (result === "conflict") return false;
    stateOf(query).latest = { at, stored: result };
    return true;
  }

  function membershipOf(
    query: Query,
    owners: readonly RememberedOwner[],
    stored: StoredMembership | undefined,
  ): Membership {
    const earlier = stored?.value;
    const renewals = stored ? earlier?.renewals : 0;
    return {
      namespace: query.namespace,
      selector: earlier?.selector ?? query.selector.written,
      group: earlier?.group ?? (query.group && { ...query.group, parent: query.group.parent.written }),
      owners,
      renewals: budgetsFor(query).length > 0 ? undefined : renewals,
    };
  }

  /** Resolves to what is stored afterwards. A record with no owners is deleted. */
  async function put(
    name: string,
    value: Membership,
    stored: StoredMembership | undefined,
    deadline: Deadline,
  ): Promise<StoredMembership | undefined | "conflict"> {
    if (value.owners.length === 0) {
      return stored && (await store.remove(stored, deadline)) === "conflict" ? "conflict" : undefined;
    }
    if (isSame(value, stored?.value)) return stored;
    assertFits(value, !stored);
    return await store.write(name, value, stored, deadline);
  }

  async function recallLive(query: Query, departed: readonly string[], deadline: Deadline): Promise<Recalled> {
    if (departed.length > 0) reach("members are read live after a pod has gone");
    const state = stateOf(query);
    const at = clock.now();
    const stored = await store.read(nameOfMembership(query), deadline);
    if (!state.latest || state.latest.at <= at) {
      state.latest = { at, stored };
      state.departed = new Set(departed);
    }
    return { owners: ownersIn(stored), asOf: at };
  }

  function save(query: Query, { signal }: Deadline, change?: Change): Promise<void> {
    const state = stateOf(query);
    const work = async (deadline: Deadline): Promise<void> => {
      for (let tries = 0; tries < MAX_CONFLICTS; tries++) if (await trySave(query, deadline, change)) return;
      throw new RefusalError("Overloaded", "other replicas keep changing the Lease that remembers members");
    };
    const saved = state.saving.then(() => within(clock, SAVE_MS, signal, work));
    state.saving = saved.catch(() => undefined);
    return unlessAborted(
      saved,
      signal,
      () => new RefusalError("ApiUnavailable", "the API server did not store the members in time"),
    );
  }

  async function saveLater(query: Query, change?: Change): Promise<void> {
    const state = stateOf(query);
    state.pausedUntil = Number.POSITIVE_INFINITY;
    await inBackground(() => within(clock, SAVE_MS, undefined, (deadline) => save(query, deadline, change))).catch(
      (error) => options.onError(`cannot remember the members in namespace ${query.namespace}: ${messageOf(error)}`),
    );
    state.pausedUntil = clock.now() + SAVE_PAUSE_MS;
  }

  return {
    save,
    async recall(query, departed, deadline) {
      const [name, state] = [nameOfMembership(query), stateOf(query)];
      const ids = departed === "forDisplay" ? [] : departed;
      const isMirrorEnough = departed === "forDisplay" ? mirror.isWatched() : mirror.usable();
      if (!isMirrorEnough || ids.some((id) => !state.departed.has(id))) return await recallLive(query, ids, deadline);
      const [asOf, mirrored] = [clock.now() - mirror.age(), mirror.get("", name)];
      const own = state.latest && state.latest.at >= asOf ? state.latest.stored : undefined;
      return { owners: ownersIn(own && isNewer(own.version, mirrored?.version ?? "") ? own : mirrored), asOf };
    },
    review(query, recalled, next, workloads) {
      if (recalled.owners.length + next.length === 0) return;
      const isNews = !isSame(afterForgetting(query, next, workloads), recalled.owners);
      if (isNews && clock.now() >= stateOf(query).pausedUntil) void saveLater(query);
    },
    forgetOwner(query, { uid }) {
      void saveLater(query, (next, { owned }) => {
        const pods = owned.find(({ ref }) => ref.uid === uid)?.pods ?? [];
        const others = (entry: RememberedOwner): RememberedOwner[] =>
          entry.ref.uid === uid ? withoutMembers(entry, pods, () => true) : [entry];
        return { ...next, owners: next.owners.flatMap(others) };
      });
    },
    notePeerWish: (query, wish) => stateOf(query).forgetter.notePeerWish(wish),
  };
}
