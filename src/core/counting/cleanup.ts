import { type Clock, sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { describes } from "../budget/group.js";
import { messageOf } from "../budget/verdict.js";
import type { Mirrors } from "../cache/mirrors.js";
import { isPresent, isUnder } from "./members.js";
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
  readonly clock: Clock;
  readonly onError: (message: string) => void;
}

interface Usage {
  version: string;
  changedAt: number;
  budgetedAt: number;
  askedAt: number;
}

/** A declared size takes the place of the members. */
export function isBudgeted({ XPodDisruptionBudget: all }: Mirrors, record: MemberRecord): boolean {
  const budgets = all.list(record.namespace).filter(({ expectedPods }) => expectedPods === undefined);
  if (isOwnerRecord(record))
    return budgets.some(({ selector }) => record.members.some((member) => isUnder(selector, member)));
  const query = queryOfRecord(record);
  return budgets.some((budget) => describes(budget, query));
}

/** Deletes the records that no budget asks for any more. One whose owner has gone is deleted by the next count. */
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
    for (const { stored, usage } of records) {
      await within(clock, ROUND_MS, signal, (deadline) => this.tend(stored, usage, deadline)).catch(
        (error) => signal.aborted || onError(`cannot tidy the Lease ${stored.name}: ${messageOf(error)}`),
      );
    }
  }

  private async tend(stored: Stored, usage: Usage, deadline: Deadline): Promise<void> {
    const { store, mirrors, clock } = this.options;
    const { name, value } = stored;
    const now = clock.now();
    if (usage.version !== stored.version) Object.assign(usage, { version: stored.version, changedAt: now });
    if (value && isBudgeted(mirrors, value)) usage.budgetedAt = now;

    const unchangedMs = now - usage.changedAt;
    const isForPeers = value?.renewals !== undefined;
    const isRenewalDue = isForPeers
      ? unchangedMs > RENEW_MS && usage.askedAt > usage.changedAt
      : usage.askedAt > usage.budgetedAt + STILL_ASKING_MS;
    const isUnused = isForPeers ? unchangedMs > UNRENEWED_MS : now - usage.budgetedAt > UNBUDGETED_MS;
    if (unchangedMs > USELESS_MS && (!value || this.isWholeGroup(value))) await store.remove(stored, deadline);
    else if (!value || usage.budgetedAt === now) return;
    else if (isRenewalDue) await store.write(name, { ...value, renewals: (value.renewals ?? 0) + 1 }, stored, deadline);
    else if (isUnused) await store.remove(stored, deadline);
  }

  private isWholeGroup(record: MemberRecord): boolean {
    const pods = this.options.mirrors.Pod;
    if (isOwnerRecord(record) || !record.group || !pods.usable()) return false;
    return record.owners
      .flatMap(({ members = [] }) => members)
      .every(({ name, uid }) => {
        const pod = pods.get(record.namespace, name);
        return isPresent(pod) && pod?.uid === uid;
      });
  }
}
