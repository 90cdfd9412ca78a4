import { type Budget, pacingOf } from "../budget/budget.js";
import { messageOf } from "../budget/verdict.js";
import { TRUST_MS } from "../cache/cache.js";
import { type Context, ownLabel } from "../protocol/context.js";
import { PEER_CALL_MS } from "../protocol/fleet.js";
import { sleep } from "../time/clock.js";
import { type Deadline, within } from "../time/deadline.js";
import { mapPooled } from "../time/pool.js";
import type { Lister, ListingPeer } from "./listing.js";
import { findOverlaps } from "./overlaps.js";
import { createPoller, type PeerReport } from "./poller.js";
import { type BudgetStatus, statusOf, storedStatus } from "./status.js";
import { createWritePolicy, type WritePolicy } from "./write-policy.js";

const ROUND_MS = 2_000;

/** Returns false if the budget changed since it was read. */
export type WriteStatus = (budget: Budget, status: BudgetStatus, deadline: Deadline) => Promise<boolean>;

export interface PublisherOptions {
  readonly context: Context;
  readonly peers: readonly ListingPeer[];
  readonly lister: Lister;
  readonly write: WriteStatus;
  readonly onRound: (statuses: ReadonlyMap<Budget, BudgetStatus>) => void;
  readonly onError: (message: string) => void;
  readonly signal: AbortSignal;
}

function stamped(status: BudgetStatus, stored: BudgetStatus | undefined): BudgetStatus {
  const now = new Date().toISOString().replace(/\.\d+/, "");
  const conditions = status.conditions.map((condition) => {
    const same = stored?.conditions?.find(({ type, status }) => type === condition.type && status === condition.status);
    return { ...condition, lastTransitionTime: same?.lastTransitionTime ?? now };
  });
  return { ...status, conditions };
}

/** Keeps every budget's status equal to the fleet's counts, until the signal aborts. */
export async function publishStatuses(options: PublisherOptions): Promise<void> {
  const { context, lister, signal, onError } = options;
  const { cache, fleet, clock } = context;
  const pollers = options.peers.map(createPoller);
  const own = ownLabel(context.self);
  let policies = new Map<string, WritePolicy>();

  async function survey(budgets: readonly Budget[]): Promise<Map<Budget, BudgetStatus>> {
    const timed = <T>(work: (deadline: Deadline) => Promise<T>): Promise<T> =>
      within(clock, PEER_CALL_MS, signal, work);
    const [local, polled] = await Promise.all([
      timed((deadline) => lister(budgets, deadline)),
      mapPooled(pollers, 8, (poll) => timed((deadline) => poll(budgets, deadline))),
    ]);
    const reports: PeerReport[] = await timed((deadline) => fleet.distinct(polled, deadline));
    const names = fleet.labels(reports, own);
    for (const { peer, failure } of reports) if (failure) onError(`peer ${peer.endpoint} is unreachable: ${failure}`);
    const overlaps = findOverlaps(budgets, ({ namespace, selector }) => cache.mirrors.Pod.select(namespace, selector));
    const statuses = new Map<Budget, BudgetStatus>();
    for (const [index, budget] of budgets.entries()) {
      if (index % 200 === 199) await sleep(clock, 0);
      if (!reports.every(({ entries }) => entries.has(budget.uid))) continue;
      const others = reports.map(({ entries, failure }, at) => ({
        name: names[at] ?? "",
        ...(failure ? { failure } : entries.get(budget.uid)),
      }));
      const clusters = [{ name: own, ...local[index] }, ...others];
      const pacing = pacingOf(budget, context.defaultPacing);
      statuses.set(budget, statusOf({ budget, pacing, clusters, overlaps: [...(overlaps.get(budget) ?? [])].sort() }));
    }
    return statuses;
  }

  async function round(): Promise<void> {
    const budgets = cache.mirrors.XPodDisruptionBudget.all();
    const statuses = await survey(budgets);
    if (signal.aborted) return;
    options.onRound(statuses);
    // A replica that has lost its API server knows less than whatever is stored.
    if (cache.age() > TRUST_MS) return;
    policies = new Map(budgets.map(({ uid }) => [uid, policies.get(uid) ?? createWritePolicy()]));
    const due = [...statuses].filter(([budget, ours]) =>
      policies.get(budget.uid)?.isDue(ours, storedStatus(budget), clock.now()),
    );
    await mapPooled(due, 4, async ([budget, status]) => {
      const body = stamped(status, storedStatus(budget));
      const written = await within(clock, 5_000, signal, (deadline) => options.write(budget, body, deadline));
      if (written) policies.get(budget.uid)?.wrote(status);
    });
  }

  for (let waited = 0; cache.age() > TRUST_MS && waited < ROUND_MS && !signal.aborted; waited += 50)
    await sleep(clock, 50);
  while (!signal.aborted) {
    const began = clock.now();
    await round().catch((error) => signal.aborted || onError(`cannot write a status: ${messageOf(error)}`));
    await sleep(clock, Math.max(ROUND_MS / 4, began + ROUND_MS - clock.now()), signal);
  }
}
