import type { Clock } from "../../support/time/clock.js";
import type { Query } from "../budget/counts.js";
import { reach } from "../budget/rare-branches.js";
import type { Peer, Reply } from "../protocol/ports.js";

const REUSE_MS = 1_000;
const MAX_QUERIES = 4_096;

/** A reply that may miss a reservation or a loss of the last moment. No attempt can be given one. */
export interface EstimatedReply extends Reply {
  /** It is an earlier count's reply, or one for which the peer did not read its Lease. */
  readonly source: "reused" | "estimate";
}

function keyOf(query: Query): string {
  const { namespace, name, selector, group, minReadySeconds, sizeOptional, judgesJob } = query;
  return [namespace, name, selector.key, group !== undefined, minReadySeconds, sizeOptional, judgesJob].join("/");
}

function isWhole({ counts }: Reply): boolean {
  if (!counts || counts.sizeError) return false;
  return counts.healthy >= counts.expected && counts.unhealthy.length === 0;
}

/**
 * The replies of peers that had every pod healthy a moment ago. Such a peer has no more room to give, so a
 * refusal need not wait for it to say so again.
 */
export class RecentReplies {
  private readonly clock: Clock;
  private readonly queries = new Map<string, Map<Peer, { readonly at: number; readonly reply: Reply }>>();

  constructor(clock: Clock) {
    this.clock = clock;
  }

  reuse(query: Query, peer: Peer): EstimatedReply | undefined {
    const recent = this.queries.get(keyOf(query))?.get(peer);
    if (!recent || this.clock.now() - recent.at >= REUSE_MS) return undefined;
    reach("a peer's reply is reused");
    return { ...recent.reply, source: "reused" };
  }

  note(query: Query, reply: Reply): void {
    if (this.queries.size > MAX_QUERIES) this.queries.clear();
    const key = keyOf(query);
    if (!isWhole(reply)) {
      this.queries.get(key)?.delete(reply.peer);
      return;
    }
    const replies = this.queries.get(key) ?? new Map();
    replies.set(reply.peer, { at: this.clock.now(), reply });
    this.queries.set(key, replies);
  }
}
