import { sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import type { Query } from "../budget/counts.js";
import { salvageSelector } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import { type Members, type MembersOptions, nameOfMembership, type StoredMembership } from "./members.js";
import type { Membership } from "./membership.js";

const ROUND_MS = 5_000;
/** A record stays this long after its budget is deleted, so that one which is made again finds it. */
const UNBUDGETED_MS = 60_000;
/** Peers stop asking a moment after their own budgets are deleted. One that still asks after this means it. */
const STILL_ASKING_MS = 20_000;
const RENEW_MS = 3_600_000;
const UNRENEWED_MS = 24 * RENEW_MS;
const UNREADABLE_MS = 900_000;

export interface MemberCleanupOptions
  extends Pick<MembersOptions, "store" | "mirror" | "budgetsFor" | "clock" | "onError"> {
  readonly members: Members;
  /** Counts the pods, which also brings their record up to date. */
  readonly count: (query: Query, deadline: Deadline) => Promise<unknown>;
  readonly areBudgetsKnown: () => boolean;
}

/** Looks after the records that no count reaches, and deletes those that nobody needs any more. */
export interface MemberCleanup {
  noteAsked(query: Query): void;
  run(signal: AbortSignal): Promise<void>;
}

interface Usage {
  version: string;
  changedAt: number;
  budgetedAt: number;
  askedAt: number;
}

function queryOf({ namespace, selector, group }: Membership): Query {
  return {
    namespace,
    selector: salvageSelector(selector).selector,
    group: group && { ...group, parent: salvageSelector(group.parent).selector },
    sizeOptional: true,
  };
}

export function createMemberCleanup(options: MemberCleanupOptions): MemberCleanup {
  const { store, mirror, members, clock } = options;
  let usages = new Map<string, Usage>();
  const since = (at: number): number => clock.now() - at;

  async function tend(stored: StoredMembership, usage: Usage, deadline: Deadline): Promise<unknown> {
    if (usage.version !== stored.version) Object.assign(usage, { version: stored.version, changedAt: clock.now() });
    if (!stored.value) return since(usage.changedAt) > UNREADABLE_MS && (await store.remove(stored, deadline));
    const query = queryOf(stored.value);
    const budgets = options.budgetsFor(query);
    if (budgets.length > 0) {
      usage.budgetedAt = clock.now();
      // A declared size takes the place of the record.
      return budgets.some(({ expectedPods }) => expectedPods !== undefined) && (await store.remove(stored, deadline));
    }
    return await tendUnbudgeted(stored, query, usage, deadline);
  }

  async function tendUnbudgeted(
    stored: StoredMembership,
    query: Query,
    usage: Usage,
    deadline: Deadline,
  ): Promise<unknown> {
    const renewals = stored.value?.renewals;
    const isForPeers = renewals !== undefined;
    const isRenewalDue = isForPeers
      ? since(usage.changedAt) > RENEW_MS && usage.askedAt > usage.changedAt
      : usage.askedAt > usage.budgetedAt + STILL_ASKING_MS;
    if (isRenewalDue)
      return await members.save(query, deadline, (next) => ({ ...next, renewals: (renewals ?? 0) + 1 }));
    const isUnused = isForPeers ? since(usage.changedAt) > UNRENEWED_MS : since(usage.budgetedAt) > UNBUDGETED_MS;
    if (isUnused) return await store.remove(stored, deadline);
    return since(usage.askedAt) > ROUND_MS && (await options.count(query, deadline));
  }

  async function round(signal: AbortSignal): Promise<void> {
    const fresh = { version: "", changedAt: 0, budgetedAt: clock.now(), askedAt: Number.NEGATIVE_INFINITY };
    const records = mirror.all().map((stored) => [stored, usages.get(stored.name) ?? { ...fresh }] as const);
    usages = new Map(records.map(([{ name }, usage]) => [name, usage]));
    for (const [stored, usage] of records) {
      await within(clock, ROUND_MS, signal, (deadline) => tend(stored, usage, deadline)).catch(
        (error) => signal.aborted || options.onError(`cannot tidy the Lease ${stored.name}: ${messageOf(error)}`),
      );
    }
  }

  return {
    noteAsked(query) {
      const usage = usages.size > 0 && usages.get(nameOfMembership(query));
      if (usage) usage.askedAt = clock.now();
    },
    async run(signal) {
      for (; !signal.aborted; await sleep(clock, ROUND_MS, signal)) {
        if (mirror.usable() && options.areBudgetsKnown()) await round(signal);
      }
    },
  };
}
