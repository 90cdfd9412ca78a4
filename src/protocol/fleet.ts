import type { Counts, Row } from "../budget/counts.js";
import type { Scope } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import type { Clock } from "../time/clock.js";
import { type Deadline, within } from "../time/deadline.js";
import { createDuplicatePeerDetector } from "./duplicate-peers.js";
import type { Identity, LockAnswer, Peer, Random } from "./ports.js";

export const PEER_CALL_MS = 2_000;

/** One peer's part in a count: counts, a failure, or someone else's lock. */
export interface Reply {
  readonly peer: Peer;
  readonly identity?: Identity | undefined;
  readonly counts?: Counts | undefined;
  readonly failure?: string | undefined;
  readonly held?: LockAnswer | undefined;
}

/** All the other clusters, each exactly once. */
export interface Fleet {
  readonly peers: readonly Peer[];
  /** With a holder, it takes each peer's lock before that peer counts. */
  survey(scope: Scope, holder: string | undefined, deadline: Deadline): Promise<Reply[]>;
  unlock(scope: Scope, holder: string, peers: readonly Peer[]): Promise<void>;
  /** Drops the replies that came from ourselves, or from a cluster that has already answered. */
  distinct<T extends Reply>(replies: readonly T[], deadline: Deadline): Promise<T[]>;
  /** A label for each reply that no other has, nor `own`. */
  labels(replies: readonly Reply[], own: string): string[];
  rows(replies: readonly Reply[], own: string): Row[];
}

export interface FleetOptions {
  readonly peers: readonly Peer[];
  readonly self: Identity;
  readonly clock: Clock;
  readonly chance: Random;
}

/** Undefined when `--cluster-id` is empty, or left at its default. */
export function nameOf({ name }: Identity): string | undefined {
  return name && name !== "no-id-set" ? name : undefined;
}

async function ask(peer: Peer, scope: Scope, holder: string | undefined, deadline: Deadline): Promise<Reply> {
  try {
    if (holder !== undefined) {
      const answer = await peer.lock(scope, holder, deadline);
      if (!answer.acquired) return { peer, identity: answer.identity, held: answer };
      if (answer.counts) return { peer, identity: answer.identity, counts: answer.counts };
    }
    return { peer, ...(await peer.state(scope, deadline)) };
  } catch (error) {
    return { peer, failure: messageOf(error) };
  }
}

export function createFleet({ peers, self, clock, chance }: FleetOptions): Fleet {
  const twins = createDuplicatePeerDetector(clock, chance);
  const lastNames = new Map<Peer, string | undefined>();

  async function distinct<T extends Reply>(replies: readonly T[], deadline: Deadline): Promise<T[]> {
    const nameless = replies.filter(({ identity, failure }) => !identity && failure === undefined);
    const doubt = await twins
      .sortOut(
        nameless.map(({ peer }) => peer),
        deadline,
      )
      .then(() => undefined, messageOf);
    const seen = new Set([self.uid]);
    return replies.flatMap((reply) => {
      if (!reply.identity) {
        if (doubt && nameless.includes(reply)) return { ...reply, counts: undefined, held: undefined, failure: doubt };
        return twins.isTwin(reply.peer) ? [] : reply;
      }
      lastNames.set(reply.peer, nameOf(reply.identity));
      if (seen.has(reply.identity.uid)) return [];
      seen.add(reply.identity.uid);
      return reply;
    });
  }

  function labels(replies: readonly Reply[], own: string): string[] {
    const names = replies.map(({ peer }) => lastNames.get(peer));
    return replies.map(({ peer }, index) => {
      const name = names[index];
      return name && name !== own && names.indexOf(name) === names.lastIndexOf(name) ? name : peer.endpoint;
    });
  }

  return {
    peers,
    distinct,
    labels,
    // Half of what is left, so that there is time to act on a peer's silence.
    survey: (scope, holder, deadline) =>
      within(clock, Math.min(PEER_CALL_MS, deadline.remaining() / 2), deadline.signal, async (call) => {
        const asked = peers.filter((peer) => !twins.isTwin(peer));
        return await distinct(await Promise.all(asked.map((peer) => ask(peer, scope, holder, call))), deadline);
      }),
    // A lock that cannot be given back ends by itself in 5 s, and the failed call shows in the metrics.
    unlock: (scope, holder, targets) =>
      within(clock, PEER_CALL_MS, undefined, async (deadline) => {
        await Promise.allSettled(targets.map((peer) => peer.unlock(scope, holder, deadline)));
      }),
    rows(replies, own) {
      const names = labels(replies, own);
      return replies.map(({ peer, counts, failure = "it gave no counts" }, index) => {
        const cluster = names[index] ?? peer.endpoint;
        if (counts) return { cluster, counts };
        return { cluster: cluster === peer.endpoint ? cluster : `${cluster} (${peer.endpoint})`, failure };
      });
    },
  };
}
