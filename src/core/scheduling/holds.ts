import type { Clock } from "../../support/time/clock.js";
import { ExpiringMap } from "../../support/time/expiring-map.js";
import type { Assessment } from "../budget/assessment.js";
import { reach } from "../budget/rare-branches.js";
import type { Scope } from "../budget/selector.js";
import { MAX_VIEW_AGE_MS } from "../cache/mirrors.js";
import { PEER_CALL_MS } from "../protocol/fleet.js";
import { hasHold, keyOfScope, type QueuedWait } from "./fleet-waits.js";
import { HOLD_MS } from "./timing.js";

const FORFEIT_MS = 2 * HOLD_MS;

/** What this replica has seen of one wait. */
interface Hold {
  /** Room has been free for it in every count since then. */
  readonly heldSince: number | undefined;
  readonly forfeitedUntil: number;
}

const UNSEEN: Hold = { heldSince: undefined, forfeitedUntil: Number.NEGATIVE_INFINITY };

/**
 * Whom this replica holds room for. Clusters can see different room, as behind a cut link or under unequal copies of
 * a budget, and a client's own cluster may never learn that it holds the others up. So each replica watches for itself.
 */
export class Holds {
  private readonly clock: Clock;
  private readonly scopes: ExpiringMap<ReadonlyMap<string, Hold>>;
  private readonly wasFull: ExpiringMap<boolean>;

  constructor(clock: Clock) {
    this.clock = clock;
    this.scopes = new ExpiringMap(clock, FORFEIT_MS);
    this.wasFull = new ExpiringMap(clock, MAX_VIEW_AGE_MS);
  }

  /** Going by the last count. */
  lacksRoom(scope: Scope): boolean {
    return this.wasFull.get(keyOfScope(scope)) === true;
  }

  /** Those of the waits that free room would be held for. */
  among(scope: Scope, waits: readonly QueuedWait[], { healthy }: Pick<Assessment, "healthy">): QueuedWait[] {
    const holds = this.scopes.get(keyOfScope(scope));
    const isForfeited = ({ id }: QueuedWait): boolean => this.clock.now() < (holds?.get(id) ?? UNSEEN).forfeitedUntil;
    return waits.filter((wait) => hasHold(wait) && wait.needsHealthy <= healthy && !isForfeited(wait));
  }

  /** Takes a count that found `places` clients able to pass. */
  observe(scope: Scope, queue: readonly QueuedWait[], found: { healthy: number; places: number }): void {
    const key = keyOfScope(scope);
    if (found.places === 0 || this.lacksRoom(scope)) this.wasFull.set(key, found.places === 0);
    const before = this.scopes.get(key);
    if (!before && queue.length === 0) return;

    // Those further back may well see the room go to someone else.
    const behind = new Set(this.among(scope, queue, found).slice(found.places));
    const holds = queue.map((wait): [string, Hold] => {
      const hold = before?.get(wait.id) ?? UNSEEN;
      const isHeld = found.places > 0 && hasHold(wait) && wait.needsHealthy <= found.healthy && !behind.has(wait);
      return [wait.id, isHeld ? this.stillHeld(wait, hold) : { ...hold, heldSince: undefined }];
    });
    this.scopes.set(key, new Map(holds));
  }

  private stillHeld(wait: QueuedWait, hold: Hold): Hold {
    const now = this.clock.now();
    const { heldSince = now, forfeitedUntil } = hold;
    // A count that was under way when the room came back says nothing.
    const wasRefused = now - wait.noRoomAgoMs > heldSince + PEER_CALL_MS;
    const hasRunOut = now - Math.max(heldSince, forfeitedUntil) > HOLD_MS;
    if (!wasRefused && !hasRunOut) return { heldSince, forfeitedUntil };
    reach("a client forfeits its hold");
    return { heldSince: now, forfeitedUntil: now + FORFEIT_MS };
  }
}
