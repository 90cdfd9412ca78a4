import { messageOf } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { STORE_CALL_MS } from "../cache/store.js";
import type { NewLock } from "../leases/edits.js";
import { LOCK_DECIDED_MS, LOCK_MS, type Lock } from "../leases/entries.js";
import type { ActiveLock } from "../leases/table.js";
import { lockHeld } from "../messages/refusals.js";
import { type Budget, type Budgets, pacingOf, titleOf } from "../model/budget.js";
import type { Pod } from "../model/pod.js";
import type { CountQuery } from "../model/query.js";
import { newId } from "../model/runtime.js";
import type { Refusal } from "../model/verdict.js";
import type { Fleet } from "../peers/fleet.js";
import type { Reply } from "../peers/peer.js";
import type { Disruption, ProtocolContext } from "./disruption.js";

/** A later budget's peers have answered once already, so little time need be kept to act on their silence. */
const LATER_SHARE = 0.8;

/** A lock that is held for another disruption. */
export interface LockConflict {
  readonly refusal: Refusal;
  /** Undefined from the Go original. */
  readonly remainingMs: number | undefined;
  /** Its holder is past the point of stepping back, so it will last. */
  readonly isDecided: boolean;
  /** The local pod that it was taken for, which it does not stop. */
  readonly podUid?: string | undefined;
}

export function localConflict({ ownLabel }: Fleet, budget: Budget, lock: ActiveLock): LockConflict {
  const { holder, remainingMs, isDecided, uid: podUid } = lock;
  return { refusal: lockHeld(budget, ownLabel, `held by ${holder}`, remainingMs), remainingMs, isDecided, podUid };
}

export function peerConflict(fleet: Fleet, budget: Budget, replies: readonly Reply[]): LockConflict | undefined {
  const index = replies.findIndex(({ lockRefusal }) => lockRefusal);
  const answer = replies[index]?.lockRefusal;
  if (!answer) return undefined;
  const { error, remainingMs } = answer;
  const refusal = lockHeld(budget, fleet.labels(replies)[index] ?? "", error, remainingMs ?? LOCK_MS);
  return { refusal, remainingMs, isDecided: LOCK_MS - (remainingMs ?? LOCK_MS) >= LOCK_DECIDED_MS };
}

/**
 * The locks that pace one attempt's Serial budgets. They are taken in the order of the budgets, here and then at the
 * peers. Nothing waits for a lock while it holds another, so attempts cannot deadlock.
 */
export class Locks {
  /** The Serial ones first. The pods are reserved with the first one's lock, in one write. */
  readonly budgets: Budgets;
  /** The attempt takes no lock and heeds none, and so may approve only a surplus, which is not paced. */
  readonly surplusOnly: boolean;
  private readonly locks = new Map<Budget, NewLock>();
  private isAgain = false;
  /** The last survey that asked the peers for each budget's lock. */
  private readonly surveys = new Map<Budget, Promise<Reply[]>>();

  constructor(
    private readonly context: ProtocolContext,
    disruptions: readonly [Disruption, ...Disruption[]],
    ticket: string,
    surplusOnly: boolean,
  ) {
    const [{ pod, budgets }] = disruptions;
    const serial = budgets.filter((budget) => pacingOf(budget, context.defaultPacing) === "Serial");
    const [first = budgets[0], ...others] = new Set([...serial, ...budgets]);
    this.budgets = [first, ...others];
    // Several pods of a Serial budget cannot share a lock.
    this.surplusOnly = surplusOnly || (serial.length > 0 && disruptions.length > 1);
    for (const budget of this.surplusOnly ? [] : serial) {
      const holder = this.of(first)?.holder ?? this.newHolder(pod, ticket);
      this.locks.set(budget, { id: newId(context), holder, uid: pod.uid });
    }
  }

  of(budget: Budget): NewLock | undefined {
    return this.locks.get(budget);
  }

  ids(): string[] {
    return Array.from(this.locks.values(), ({ id }) => id);
  }

  /** A lock that the first write has found is this pod's own, from an earlier review. The peers know it by its holder. */
  takeOver(found: Lock | undefined): void {
    if (!found || this.surplusOnly) return;
    reach("a pod meets its own lock");
    this.isAgain = true;
    for (const [budget, lock] of this.locks) {
      this.locks.set(budget, { ...lock, holder: found.holder });
    }
  }

  /** Asks every peer for its count, and first for its lock if the budget has one. */
  survey(budget: Budget, query: CountQuery, deadline: Deadline): Promise<Reply[]> {
    const { fleet } = this.context;
    const holder = this.of(budget)?.holder;
    if (holder === undefined) return fleet.survey(query, undefined, deadline);
    const earlier = this.budgets.slice(0, this.budgets.indexOf(budget));
    // Budgets with the same selector have one lock.
    const isAgain = this.isAgain || earlier.some(({ selector }) => selector.key === budget.selector.key);
    const survey = fleet.survey(query, { holder, isAgain }, deadline, earlier.length > 0 ? LATER_SHARE : undefined);
    this.surveys.set(budget, survey);
    return survey;
  }

  /** The pause before the next pod runs from the approval, and a slow attempt has used up part of its locks. */
  keep(attemptMs: number): void {
    const { table, clock, onError } = this.context;
    for (const [budget, lock] of this.locks) {
      table.markDecided(lock.id);
      if (attemptMs <= LOCK_DECIDED_MS) continue;
      reach("a slow attempt starts its lock again");
      const again = { ...lock, id: newId(this.context) };
      table.markDecided(again.id);
      // A failure only shortens the pause.
      within(clock, STORE_CALL_MS, undefined, (deadline) => table.lock(budget, again, deadline)).catch((error) =>
        onError(`cannot renew the lock of ${titleOf(budget)}: ${messageOf(error)}`),
      );
    }
  }

  async unlockPeers(): Promise<void> {
    const { fleet } = this.context;
    const unlocking = [...this.surveys].map(async ([budget, survey]) => {
      // A call that timed out may have landed, so only a peer that said no is left out.
      const refusers = new Set((await survey).filter(({ lockRefusal }) => lockRefusal).map(({ peer }) => peer));
      const locked = fleet.peers.filter((peer) => !refusers.has(peer));
      await fleet.unlock(budget, this.of(budget)?.holder ?? "", locked);
    });
    await Promise.all(unlocking);
  }

  private newHolder({ namespace, name }: Pod, ticket: string): string {
    const { replica, newUuid } = this.context;
    return [replica, namespace, name, ticket + newUuid().slice(-23)].join("/");
  }
}
