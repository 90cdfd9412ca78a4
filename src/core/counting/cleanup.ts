import { type Clock, sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { createSlicer } from "../../support/time/slices.js";
import { describes } from "../budget/group.js";
import { needsMembers } from "../budget/terms.js";
import { messageOf } from "../budget/verdict.js";
import type { Mirrors } from "../cache/mirrors.js";
import type { Departures } from "./deleted-owners.js";
import { longestForgetting } from "./forgetting.js";
import { isPresent, isUnder, type Member } from "./members.js";
import type { OwnerFinder } from "./owner-finder.js";
import { isOwnerRecord, type MemberRecord, type RecordStorage, type Stored } from "./records.js";
import { queryOfRecord } from "./selector-records.js";

const ROUND_MS = 5_000;
/** A record stays this long after its budget is deleted, so that one which is made again finds it. */
const UNBUDGETED_MS = 60_000;
/** Peers stop asking a moment after their own budgets are deleted. One that still asks after this means it. */
const STILL_ASKING_MS = 20_000;
const RENEW_MS = 3_600_000;
const UNRENEWED_MS = 24 * RENEW_MS;
/** For a record that cannot be read, and for the copy of a group that misses nobody. */
const USELESS_MS = 900_000;

export interface CleanupOptions extends RecordStorage {
  readonly mirrors: Mirrors;
  readonly searchOwners: OwnerFinder;
  readonly departures: Departures;
  readonly clock: Clock;
  readonly onError: (message: string) => void;
}

interface Usage {
  version: string;
  changedAt: number;
  budgetedAt: number;
  askedAt: number;
}

function membersIn(record: MemberRecord): readonly Pick<Member, "name" | "uid">[] {
  return isOwnerRecord(record) ? record.members : record.owners.flatMap(({ members = [] }) => members);
}

export function isBudgeted({ XPodDisruptionBudget: all }: Mirrors, record: MemberRecord): boolean {
  const budgets = all.list(record.namespace).filter((budget) => needsMembers(budget, budget.expectedPods));
  if (isOwnerRecord(record))
    return budgets.some(({ selector }) => record.members.some((member) => isUnder(selector, member)));
  const query = queryOfRecord(record);
  return budgets.some((budget) => describes(budget, query));
}

/** Deletes the records that no budget asks for any more, and those whose owners have gone. */
export class Cleanup {
  private readonly options: CleanupOptions;
  private usages = new Map<string, Usage>();

  constructor(options: CleanupOptions) {
    this.options = options;
  }

  noteAsked(name: string): void {
    const usage = this.usages.get(name);
    if (usage) usage.askedAt = this.options.clock.now();
  }

  async run(signal: AbortSignal): Promise<void> {
    const { mirror, mirrors, clock } = this.options;
    for (; !signal.aborted; await sleep(clock, ROUND_MS, signal)) {
      if (mirror.usable() && mirrors.XPodDisruptionBudget.usable()) await this.round(signal);
    }
  }

  private async round(signal: AbortSignal): Promise<void> {
    const { mirror, clock, onError } = this.options;
    const fresh = { version: "", changedAt: 0, budgetedAt: clock.now(), askedAt: Number.NEGATIVE_INFINITY };
    const records = mirror.all().map((stored) => ({ stored, usage: this.usages.get(stored.name) ?? { ...fresh } }));
    this.usages = new Map(records.map(({ stored, usage }) => [stored.name, usage]));
    const nextSlice = createSlicer(clock);
    for (const { stored, usage } of records) {
      await nextSlice();
      await within(clock, ROUND_MS, signal, (deadline) => this.tend(stored, usage, deadline)).catch(
        (error) => signal.aborted || onError(`cannot tidy the Lease ${stored.name}: ${messageOf(error)}`),
      );
    }
  }

  private async tend(stored: Stored, usage: Usage, deadline: Deadline): Promise<void> {
    const { store, mirrors, clock } = this.options;
    const { value } = stored;
    if (usage.version !== stored.version) Object.assign(usage, { version: stored.version, changedAt: clock.now() });

    const isUseless = clock.now() - usage.changedAt > USELESS_MS && (!value || this.isWholeGroup(value));
    if (isUseless || (value && (await this.hasLostItsOwners(value, deadline)))) await store.remove(stored, deadline);
    else if (value && isBudgeted(mirrors, value)) usage.budgetedAt = clock.now();
    else if (value) await this.tendUnbudgeted(stored, value, usage, deadline);
  }

  /** Only the replica that a peer asks knows of it, so that one renews the record where the others can see it. */
  private async tendUnbudgeted(stored: Stored, value: MemberRecord, usage: Usage, deadline: Deadline): Promise<void> {
    const { store, clock } = this.options;
    const unchangedMs = clock.now() - usage.changedAt;
    const isForPeers = value.renewals !== undefined;
    const isRenewalDue = isForPeers
      ? unchangedMs > RENEW_MS && usage.askedAt > usage.changedAt
      : usage.askedAt > usage.budgetedAt + STILL_ASKING_MS;
    const isUnused = isForPeers ? unchangedMs > UNRENEWED_MS : clock.now() - usage.budgetedAt > UNBUDGETED_MS;
    if (isRenewalDue)
      await store.write(stored.name, { ...value, renewals: (value.renewals ?? 0) + 1 }, stored, deadline);
    else if (isUnused) await store.remove(stored, deadline);
  }

  /** A pod that is still there speaks for its owner, which spares most records a read. */
  private async hasLostItsOwners(record: MemberRecord, deadline: Deadline): Promise<boolean> {
    if (membersIn(record).some((member) => this.isThere(record, member))) return false;
    const search = this.options.searchOwners(record.namespace, deadline);
    for (const { ref } of isOwnerRecord(record) ? [record] : record.owners) {
      // Counts report an owner that cannot be read.
      const owner = await search.resolve(ref).catch(() => ref);
      if (owner?.uid === ref.uid) return false;
    }
    if (!isOwnerRecord(record) || !record.isHeld) return true;
    return (
      this.options.departures.noteGone(record.namespace, record.ref) >= longestForgetting(Object.values(record.askers))
    );
  }

  private isWholeGroup(record: MemberRecord): boolean {
    if (isOwnerRecord(record) || !record.group || !this.options.mirrors.Pod.usable()) return false;
    return membersIn(record).every((member) => this.isThere(record, member));
  }

  private isThere({ namespace }: MemberRecord, { name, uid }: Pick<Member, "name" | "uid">): boolean {
    const pod = this.options.mirrors.Pod.get(namespace, name);
    return isPresent(pod) && pod?.uid === uid;
  }
}
