import type { Deadline } from "../../support/time/deadline.js";
import { interleave, mapPooled } from "../../support/time/pool.js";
import type { Budget } from "../budget/budget.js";
import { messageOf } from "../budget/verdict.js";
import type { Identity } from "../protocol/ports.js";
import { type BudgetQuery, type Listed, type ListingPeer, MAX_QUERIES } from "./listing.js";

/** Many budgets larger than this would overrun the peer's limit on a call, or ours on its answer. */
const MAX_SHARED_BYTES = 1_024;
const MAX_SHARED_GROUPS = 100;
const PARTS = 8;

type Asked = Budget & BudgetQuery;

export interface Answers {
  identity: Identity | undefined;
  /** By budget UID. */
  readonly entries: Map<string, Listed>;
}

interface Round {
  readonly answers: Answers;
  readonly troublesome: Set<string>;
  readonly deadline: Deadline;
}

function isLarge({ selector, forgetting, namespaces }: Asked): boolean {
  return JSON.stringify([selector.written, forgetting.members, namespaces]).length > MAX_SHARED_BYTES;
}

function chunked<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

/**
 * Asks a peer about many budgets in few calls, without letting one budget's trouble spread (invariant 11). A budget
 * that is large, or that has made a call fail, gets a call of its own after the others.
 */
export class BatchCalls {
  private readonly peer: ListingPeer;
  /** By UID, as the last round found. */
  private troublesome = new Set<string>();

  constructor(peer: ListingPeer) {
    this.peer = peer;
  }

  /** Undefined from x-pdb. It rejects only if the peer itself is at fault. */
  async ask(budgets: readonly Asked[], deadline: Deadline): Promise<Answers | undefined> {
    const isApart = (budget: Asked): boolean => this.troublesome.has(budget.uid) || isLarge(budget);
    const { shared = [], apart = [] } = Object.groupBy(budgets, (budget) => (isApart(budget) ? "apart" : "shared"));
    const answers: Answers = { identity: undefined, entries: new Map() };
    const troublesome = new Set<string>();
    const round = { answers, troublesome, deadline };
    for (const part of shared.length > 0 ? chunked(shared, MAX_QUERIES) : [[]]) {
      if (!(await this.askShared(part, round))) return undefined;
    }
    // The time may not do for all, so the namespaces share it.
    const byNamespace = [...Map.groupBy(apart, ({ namespace }) => namespace).values()];
    await mapPooled(interleave(byNamespace), 4, (budget) => this.askSuspects([budget], round));
    this.troublesome = troublesome;
    return answers;
  }

  private async askShared(part: readonly Asked[], round: Round): Promise<boolean> {
    try {
      return await this.call(part, round, false);
    } catch (error) {
      if (part.length === 0 || round.deadline.signal.aborted) throw error;
      // A peer that answers for no budgets at all is well, so the fault is in one of these.
      await this.call([], round, false);
      await this.split(part, round, error);
      return true;
    }
  }

  private async askSuspects(part: readonly Asked[], round: Round): Promise<void> {
    await this.call(part, round, true).catch((error) => this.split(part, round, error));
  }

  private async split(part: readonly Asked[], round: Round, error: unknown): Promise<void> {
    if (part.length > 1 && !round.deadline.signal.aborted) {
      await Promise.all(chunked(part, Math.ceil(part.length / PARTS)).map((each) => this.askSuspects(each, round)));
      return;
    }
    for (const { uid } of part) {
      round.answers.entries.set(uid, { failure: messageOf(error) });
      round.troublesome.add(uid);
    }
  }

  private async call(
    part: readonly Asked[],
    { answers, troublesome, deadline }: Round,
    isSuspect: boolean,
  ): Promise<boolean> {
    const listing = await this.peer.list(part, deadline, isSuspect);
    answers.identity = listing?.identity ?? answers.identity;
    for (const [index, { uid }] of part.entries()) {
      const listed = listing?.entries[index] ?? {};
      answers.entries.set(uid, listed);
      const domains = [listed, ...(listed.groups ?? [])].reduce(
        (sum, { counts }) => sum + (counts?.domains?.length ?? 0),
        0,
      );
      if (Math.max(listed.groups?.length ?? 0, domains) > MAX_SHARED_GROUPS) troublesome.add(uid);
    }
    return listing !== undefined;
  }
}
