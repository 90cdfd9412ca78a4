import type { Clock } from "../../support/time/clock.js";
import { ExpiringMap } from "../../support/time/expiring-map.js";
import { keyOfQuery, type Query } from "../budget/counts.js";
import { reach } from "../budget/rare-branches.js";
import type { Peer, Reply } from "../protocol/ports.js";

const REUSE_MS = 1_000;

/** A reply that may miss a reservation or a loss of the last moment. No attempt can be given one. */
export interface EstimatedReply extends Reply {
  /** It is an earlier count's reply, or one for which the peer did not read its Lease. */
  readonly source: "reused" | "estimate";
}

function keyOf(query: Query, { endpoint }: Peer): string {
  return `${endpoint} ${keyOfQuery(query)}`;
}

function isWhole({ counts }: Reply): boolean {
  if (!counts || counts.sizeError || counts.freeze || counts.unshared?.length) return false;
  return counts.healthy >= counts.expected && counts.unhealthy.length === 0;
}

/**
 * The replies of peers that had every pod healthy a moment ago. Such a peer has no more room to give, so a
 * refusal need not wait for it to say so again.
 */
export class RecentReplies {
  private readonly replies: ExpiringMap<Reply>;

  constructor(clock: Clock) {
    this.replies = new ExpiringMap(clock, REUSE_MS);
  }

  reuse(query: Query, peer: Peer): EstimatedReply | undefined {
    const reply = this.replies.get(keyOf(query, peer));
    if (!reply || !isWhole(reply)) return undefined;
    reach("a peer's reply is reused");
    return { ...reply, source: "reused" };
  }

  note(query: Query, reply: Reply): void {
    this.replies.set(keyOf(query, reply.peer), reply);
  }
}
