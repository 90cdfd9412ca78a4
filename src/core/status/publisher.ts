import { sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { createSlicer } from "../../support/time/slices.js";
import { createSpreader } from "../../support/time/spread.js";
import type { Budget } from "../budget/budget.js";
import { messageOf, pauseAfter } from "../budget/verdict.js";
import { TRUST_MS } from "../cache/mirrors.js";
import type { Cache } from "../counting/cache.js";
import { PEER_CALL_MS } from "../protocol/fleet.js";
import type { Condition } from "./conditions.js";
import { mustWaitForCache } from "./lister.js";
import type { ProbeHealth } from "./probe-health.js";
import { type BudgetStatus, storedStatus } from "./status.js";
import { StatusSurvey, type SurveyOptions } from "./survey.js";
import { createWritePolicy, type WritePolicy } from "./write-policy.js";

const ROUND_MS = 2_000;
/** In a large fleet the rounds grow longer, so that a replica makes at most four calls a second however many peers it has. */
const ROUND_MS_PER_PEER = 250;

/** Returns false if the budget changed since it was read. */
export type WriteStatus = (budget: Budget, status: BudgetStatus, deadline: Deadline) => Promise<boolean>;

export interface PublisherOptions extends SurveyOptions {
  readonly cache: Pick<Cache, "age" | "mirrors" | "live">;
  readonly probeHealth: ProbeHealth;
  /** Is called once when a warning appears in a status. */
  readonly onWarning: (budget: Budget, condition: Condition) => void;
  readonly write: WriteStatus;
  readonly onRound: (statuses: ReadonlyMap<Budget, BudgetStatus>) => void;
}

function stamped(status: BudgetStatus, stored: BudgetStatus | undefined, wallTime: number): BudgetStatus {
  const now = new Date(wallTime).toISOString().replace(/\.\d+/, "");
  const conditions = status.conditions.map((condition) => {
    const same = stored?.conditions?.find(({ type, status }) => type === condition.type && status === condition.status);
    return { ...condition, lastTransitionTime: same?.lastTransitionTime ?? now };
  });
  return { waiting: null, groups: null, sharesPodsWith: null, ...status, conditions };
}

/** Keeps every budget's status equal to the fleet's counts, until the signal aborts. */
export async function publishStatuses(options: PublisherOptions): Promise<void> {
  const { cache, clock, probeHealth, signal, onError } = options;
  const mirror = cache.mirrors.XPodDisruptionBudget;
  const survey = new StatusSurvey(options);
  const roundMs = Math.max(ROUND_MS, ROUND_MS_PER_PEER * options.peers.length);
  const nextSlice = createSlicer(clock);
  let policies = new Map<string, WritePolicy>();

  async function publish(budget: Budget, status: BudgetStatus): Promise<void> {
    // Most likely another replica has written it since the round began, and our write would conflict.
    if (mirror.isWatched() && mirror.get(budget.namespace, budget.name) !== budget) return;

    const body = stamped(status, storedStatus(budget), clock.wallTime());
    const written = await within(clock, 5_000, signal, (deadline) => options.write(budget, body, deadline)).catch(
      (error) => {
        // Only an API server that asks for a pause ends the round. Any other failure may be this budget's own.
        if (pauseAfter(error, 0) > 0 || signal.aborted) throw error;
        onError(`cannot write a status: ${messageOf(error)}`);
      },
    );
    if (!written) return;
    policies.get(budget.uid)?.wrote(status);
    const known = storedStatus(budget)?.conditions?.map(({ type }) => type) ?? [];
    for (const warning of status.conditions.slice(1))
      if (!known.includes(warning.type)) options.onWarning(budget, warning);
  }

  async function round(): Promise<void> {
    const listed = mirror.isWatched()
      ? mirror.all()
      : await within(clock, PEER_CALL_MS, signal, (deadline) => cache.live.budgets(undefined, deadline)).catch(
          () => undefined,
        );
    const budgets = listed ?? mirror.all();
    // It could not count its own cluster, and would replace better statuses.
    if (mustWaitForCache(cache.mirrors, budgets.length)) return;
    const statuses = await survey.run(budgets);
    if (signal.aborted) return;
    options.onRound(statuses);
    probeHealth.keepOnly(budgets);
    // A replica that has lost its API server knows less than whatever is stored.
    if (!listed) return;
    policies = new Map(budgets.map(({ uid }) => [uid, policies.get(uid) ?? createWritePolicy()]));
    const due: [Budget, BudgetStatus][] = [];
    for (const [budget, ours] of statuses) {
      await nextSlice();
      if (policies.get(budget.uid)?.isDue(ours, storedStatus(budget), clock.now())) due.push([budget, ours]);
    }
    const nextStart = createSpreader(clock, due.length, signal);
    await mapPooled(due, 4, async ([budget, status]) => {
      await nextStart();
      await publish(budget, status);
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
