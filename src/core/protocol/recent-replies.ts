import type { Clock } from "../../support/time/clock.js";
import type { Query } from "../budget/counts.js";
import type { Peer, Reply } from "./ports.js";

const REUSE_MS = 1_000;
const MAX_QUERIES = 4_096;

/**
 * The replies of peers that had every pod healthy a moment ago. Such a peer has no more room to give, so a
 * refusal need not wait for it to say so again. It may have less by now, so no attempt ever gets one of these.
 */
export interface RecentReplies {
  /** Undefined unless the query is optimistic. */
  get(query: Query, peer: Peer): Reply | undefined;
  note(query: Query, reply: Reply): Reply;
}

function keyOf({ namespace, selector, group, minReadySeconds = 0, sizeOptional = false }: Query): string {
  return [namespace, selector.key, group !== undefined, minReadySeconds, sizeOptional].join("/");
}

function isWhole({ counts }: Reply): boolean {
  return (
    counts !== undefined && !counts.sizeError && counts.healthy >= counts.expected && counts.unhealthy.length === 0
  );
}

export function createRecentReplies(clock: Clock): RecentReplies {
  const queries = new Map<string, Map<Peer, { readonly at: number; readonly reply: Reply }>>();
  return {
    get(query, peer) {
      const recent = query.isOptimistic ? queries.get(keyOf(query))?.get(peer) : undefined;
      return recent && clock.now() - recent.at < REUSE_MS ? recent.reply : undefined;
    },
    note(query, reply) {
      if (queries.size > MAX_QUERIES) queries.clear();
      const key = keyOf(query);
      if (!isWhole(reply)) queries.get(key)?.delete(reply.peer);
      else queries.set(key, (queries.get(key) ?? new Map()).set(reply.peer, { at: clock.now(), reply }));
      return reply;
    },
  };
}
