import { type Clock, sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { type Budget, type Pacing, pacingOf } from "../budget/budget.js";
import { tooOldFor } from "../budget/counts.js";
import { messageOf, pauseAfter } from "../budget/verdict.js";
import { TRUST_MS } from "../cache/mirrors.js";
import type { Cache } from "../counting/cache.js";
import { type Fleet, PEER_CALL_MS } from "../protocol/fleet.js";
import { hasPods } from "../protocol/topology.js";
import type { FleetWaits } from "../scheduling/fleet-waits.js";
import type { Condition } from "./conditions.js";
import type { Lister, ListingPeer } from "./listing.js";
import { findOverlaps } from "./overlaps.js";
import { createPoller, type PeerReport } from "./poller.js";
import type { ProbeHealth } from "./probe-health.js";
import { type BudgetStatus, statusOf, storedStatus } from "./status.js";
import { createWritePolicy, type WritePolicy } from "./write-policy.js";

const ROUND_MS = 2_000;
/** In a large fleet the rounds grow longer, so that a replica makes at most four calls a second however many peers it has. */
const ROUND_MS_PER_PEER = 250;

/** Returns false if the budget changed since it was read. */
export type WriteStatus = (budget: Budget, status: BudgetStatus, deadline: Deadline) => Promise<boolean>;

export interface PublisherOptions {
  readonly cache: Pick<Cache, "age" | "mirrors" | "live">;
  readonly fleet: Fleet;
  readonly fleetWaits: Pick<FleetWaits, "queue">;
  readonly probeHealth: ProbeHealth;
  readonly defaultPacing: Pacing;
  readonly clock: Clock;
  /** Is called once when a warning appears in a status. */
  readonly onWarning: (budget: Budget, condition: Condition) => void;
  readonly peers: readonly ListingPeer[];
  readonly lister: Lister;
  readonly write: WriteStatus;
  readonly onRound: (statuses: ReadonlyMap<Budget, BudgetStatus>) => void;
  readonly onError: (message: string) => void;
  readonly signal: AbortSignal;
}

function stamped(status: BudgetStatus, stored: BudgetStatus | undefined, wallTime: number): BudgetStatus {
  const now = new Date(wallTime).toISOString().replace(/\.\d+/, "");
  const conditions = status.conditions.map((condition) => {
    const same = stored?.conditions?.find(({ type, status }) => type === condition.type && status === condition.status);
    return { ...condition, lastTransitionTime: same?.lastTransitionTime ?? now };
  });
  return { waiting: null, groups: null, ...status, conditions };
}

/** Keeps every budget's status equal to the fleet's counts, until the signal aborts. */
export async function publishStatuses(options: PublisherOptions): Promise<void> {
  const { cache, fleet, clock, lister, probeHealth, signal, onError } = options;
  const pollers = options.peers.map(createPoller);
  const roundMs = Math.max(ROUND_MS, ROUND_MS_PER_PEER * pollers.length);
  let policies = new Map<string, WritePolicy>();

  const timed = <T>(work: (deadline: Deadline) => Promise<T>): Promise<T> => within(clock, PEER_CALL_MS, signal, work);

  async function survey(budgets: readonly Budget[]): Promise<Map<Budget, BudgetStatus>> {
    const local = await timed((deadline) => lister(budgets, deadline));
    // A cluster that cannot count just now is not known to have lost its pods.
    const queries = budgets.map((budget, index) => ({
      ...budget,
      hasPods: !local[index]?.counts || hasPods(local[index].counts),
    }));
    const polled = await mapPooled(pollers, 8, (poll) => timed((deadline) => poll(queries, deadline)));
    const reports: PeerReport[] = await timed((deadline) => fleet.distinct(polled, deadline));
    const names = fleet.labels(reports);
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
      const answers = reports.map(({ peer, identity }, at) => ({ peer, identity, ...others[at] }));
      fleet.topology.noteAnswers(budget, answers);
      const unlisted = fleet.topology
        .unlisted(budget, answers, names)
        .map(({ cluster: name, ...rest }) => ({ name, ...rest }));
      const usable = others.map((other) => {
        const tooOld = other.counts && tooOldFor(budget, other.counts);
        return tooOld ? { name: other.name, ...tooOld } : other;
      });
      const clusters = [{ name: fleet.ownLabel, ...local[index] }, ...usable, ...unlisted];
      const pacing = pacingOf(budget, options.defaultPacing);
      const findings = {
        budget,
        pacing,
        clusters,
        overlaps: [...(overlaps.get(budget) ?? [])].sort(),
        probeFailure: probeHealth.failureOf(budget),
      };
      statuses.set(budget, statusOf(findings, options.fleetWaits.queue, clock.wallTime()));
    }
    return statuses;
  }

  async function round(): Promise<void> {
    const mirror = cache.mirrors.XPodDisruptionBudget;
    const listed = mirror.isWatched()
      ? mirror.all()
      : await timed((deadline) => cache.live.budgets(undefined, deadline)).catch(() => undefined);
    const budgets = listed ?? mirror.all();
    const statuses = await survey(budgets);
    if (signal.aborted) return;
    options.onRound(statuses);
    probeHealth.keepOnly(budgets);
    // A replica that has lost its API server knows less than whatever is stored.
    if (!listed) return;
    policies = new Map(budgets.map(({ uid }) => [uid, policies.get(uid) ?? createWritePolicy()]));
    const due = [...statuses].filter(([budget, ours]) =>
      policies.get(budget.uid)?.isDue(ours, storedStatus(budget), clock.now()),
    );
    await mapPooled(due, 4, async ([budget, status]) => {
      const body = stamped(status, storedStatus(budget), clock.wallTime());
      const written = await within(clock, 5_000, signal, (deadline) => options.write(budget, body, deadline));
      if (!written) return;
      policies.get(budget.uid)?.wrote(status);
      const known = storedStatus(budget)?.conditions?.map(({ type }) => type) ?? [];
      for (const warning of status.conditions.slice(1))
        if (!known.includes(warning.type)) options.onWarning(budget, warning);
    });
  }

  for (let waited = 0; cache.age() > TRUST_MS && waited < ROUND_MS && !signal.aborted; waited += 50)
    await sleep(clock, 50);
  while (!signal.aborted) {
    const began = clock.now();
    const pauseMs = await round().then(
      () => 0,
      (error) => {
        if (!signal.aborted) onError(`cannot write a status: ${messageOf(error)}`);
        return pauseAfter(error, 0);
      },
    );
    await sleep(clock, Math.max(pauseMs, ROUND_MS / 4, began + roundMs - clock.now()), signal);
  }
}
