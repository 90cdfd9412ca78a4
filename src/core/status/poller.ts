import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import type { Budget } from "../budget/budget.js";
import { reach } from "../budget/rare-branches.js";
import { parseSelector } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import type { Reply } from "../protocol/ports.js";
import { BatchCalls } from "./batch-calls.js";
import type { BudgetQuery, Listed, ListingPeer } from "./listing.js";

/**
 * x-pdb answers for one budget a call, from API calls that it limits to 20 a second and that its
 * own verdicts need too. So it is asked about a few budgets each round, in turn.
 */
export const SINGLE_CALLS_PER_ROUND = 6;
export const NO_PODS = {
  namespace: "default",
  selector: parseSelector({ matchLabels: { "xpdb.form3.tech/none": "" } }),
};

export interface PeerReport extends Reply {
  /** By budget UID. A budget that x-pdb has not been asked about yet is missing. */
  readonly entries: ReadonlyMap<string, Listed>;
}

/** Asks one peer about all our budgets. It is called even with none, to learn its name and health. */
export type Poller = (budgets: readonly (Budget & BudgetQuery)[], deadline: Deadline) => Promise<PeerReport>;

export function createPoller(peer: ListingPeer): Poller {
  /** The oldest answer first. */
  const remembered = new Map<string, { readonly key: string; readonly listed: Listed }>();
  const batches = new BatchCalls(peer);
  let asksSingly = 0;

  async function oneByOne(budgets: readonly Budget[], deadline: Deadline): Promise<PeerReport> {
    reach("a peer has no ListStates");
    const byUid = new Map(budgets.map((budget) => [budget.uid, budget]));
    for (const [uid, { key }] of remembered) if (byUid.get(uid)?.selector.key !== key) remembered.delete(uid);
    const known = [...remembered.keys()].flatMap((uid) => byUid.get(uid) ?? []);
    const due = [...budgets.filter(({ uid }) => !remembered.has(uid)), ...known].slice(0, SINGLE_CALLS_PER_ROUND);
    const answers = await mapPooled(due, 2, async (budget) => {
      const listed: Listed = await peer.state(budget, deadline).catch((error) => ({ failure: messageOf(error) }));
      remembered.delete(budget.uid);
      remembered.set(budget.uid, { key: budget.selector.key, listed });
      return listed;
    });
    // Tells a peer that is down from one that cannot count these few budgets.
    if (!answers.some(({ counts }) => counts)) await peer.state(NO_PODS, deadline);
    return { peer, entries: new Map([...remembered].map(([uid, { listed }]) => [uid, listed])) };
  }

  return async (budgets, deadline) => {
    try {
      // The peer may be upgraded at any time, so the batch call is tried again now and then.
      const answers = asksSingly-- > 0 && budgets.length > 0 ? undefined : await batches.ask(budgets, deadline);
      if (answers) return { peer, ...answers };
      if (asksSingly < 0) asksSingly = 4;
      return budgets.length > 0 ? await oneByOne(budgets, deadline) : { peer, entries: new Map() };
    } catch (error) {
      const failure = messageOf(error);
      return { peer, failure, entries: new Map(budgets.map(({ uid }) => [uid, { failure }])) };
    }
  };
}
