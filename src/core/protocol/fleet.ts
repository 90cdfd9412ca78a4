import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { type Query, type Row, tooOldFor } from "../budget/counts.js";
import type { Scope } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import { createDuplicatePeerDetector } from "./duplicate-peers.js";
import type { Identity, NewUuid, Peer, Reply } from "./ports.js";
import { createRecentReplies } from "./recent-replies.js";
import { createTopology, type Topology } from "./topology.js";

export const PEER_CALL_MS = 2_000;

export interface Locking {
  readonly holder: string;
  /** An earlier review of the same pod may have taken the lock under this name. */
  readonly isAgain: boolean;
}

/** All the other clusters, each exactly once. One that is counted twice or left out would make room that is not there. */
export interface Fleet {
  readonly peers: readonly Peer[];
  /** This cluster's name in messages. */
  readonly ownLabel: string;
  /** With `locking`, it takes each peer's lock before that peer counts. */
  survey(query: Query, locking: Locking | undefined, deadline: Deadline): Promise<Reply[]>;
  unlock(scope: Scope, holder: string, peers: readonly Peer[]): Promise<void>;
  /** Drops the replies that came from ourselves, and keeps one from each other cluster. */
  distinct<T extends Reply>(replies: readonly T[], deadline: Deadline): Promise<T[]>;
  /** A label for each reply that no other has, nor this cluster. */
  labels(replies: readonly Reply[]): string[];
  /** One for each reply, and one for each cluster that has such pods and is not among our peers. */
  rows(query: Query, replies: readonly Reply[]): Row[];
  readonly topology: Topology;
}

export interface FleetOptions {
  readonly peers: readonly Peer[];
  readonly self: Identity;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
}

/** Undefined when `--cluster-id` is empty, or left at its default. */
export function nameOf({ name }: Identity): string | undefined {
  return name && name !== "no-id-set" ? name : undefined;
}

async function ask(peer: Peer, query: Query, locking: Locking | undefined, deadline: Deadline): Promise<Reply> {
  try {
    if (locking) {
      const answer = await peer.lock(query, locking.holder, deadline);
      // x-pdb refuses a second lock even to the holder of the first. Our own lock keeps it out in any case.
      if (!answer.acquired && (answer.identity || !locking.isAgain))
        return { peer, identity: answer.identity, held: answer };
      if (answer.counts) return { peer, identity: answer.identity, counts: answer.counts };
    }
    return { peer, ...(await peer.state(query, deadline)) };
  } catch (error) {
    return { peer, failure: messageOf(error) };
  }
}

export function createFleet({ peers, self, clock, newUuid }: FleetOptions): Fleet {
  const duplicates = createDuplicatePeerDetector(clock, newUuid);
  const topology = createTopology(self, clock);
  const recent = createRecentReplies(clock);
  const lastNames = new Map<Peer, string | undefined>();
  const ownLabel = nameOf(self) ?? "local";

  /** A reply is only ever dropped for another reply in the same list, so no cluster can lose its only one. */
  async function distinct<T extends Reply>(replies: readonly T[], deadline: Deadline): Promise<T[]> {
    const nameless = replies
      .filter(({ identity, failure }) => !identity && failure === undefined)
      .map(({ peer }) => peer);
    const compared = await duplicates.compare(nameless, deadline).catch(messageOf);
    if (typeof compared === "string") {
      const doubt = { counts: undefined, held: undefined, failure: compared };
      return await distinct(
        replies.map((reply) => (nameless.includes(reply.peer) ? { ...reply, ...doubt } : reply)),
        deadline,
      );
    }
    for (const { peer, identity } of replies) if (identity) lastNames.set(peer, nameOf(identity));
    const clusters = Map.groupBy(replies, ({ peer, identity }) => identity?.uid ?? compared.get(peer) ?? peer);
    clusters.delete(self.uid);
    return [...clusters.values()].flatMap((same) => same.find(({ counts }) => counts) ?? same.slice(0, 1));
  }

  function labels(replies: readonly Reply[]): string[] {
    const names = replies.map(({ peer }) => lastNames.get(peer));
    return replies.map(({ peer }, index) => {
      const name = names[index];
      return name && name !== ownLabel && names.indexOf(name) === names.lastIndexOf(name) ? name : peer.endpoint;
    });
  }

  return {
    peers,
    ownLabel,
    topology,
    distinct,
    labels,
    // Half of what is left, so that there is time to act on a peer's silence.
    survey: (query, locking, deadline) =>
      within(clock, Math.min(PEER_CALL_MS, deadline.remaining() / 2), deadline.signal, async (call) => {
        const [began, representatives] = [clock.now(), duplicates.known()];
        const asked = peers.filter((peer) => (representatives.get(peer) ?? peer) === peer);
        const timed = async (peer: Peer): Promise<Reply> =>
          recent.get(query, peer) ??
          recent.note(query, { ...(await ask(peer, query, locking, call)), tookMs: clock.now() - began });
        return await distinct(await Promise.all(asked.map(timed)), deadline);
      }),
    // A lock that cannot be given back ends by itself in 5 s, and the failed call shows in the metrics.
    unlock: (scope, holder, targets) =>
      within(clock, PEER_CALL_MS, undefined, async (deadline) => {
        await Promise.allSettled(targets.map((peer) => peer.unlock(scope, holder, deadline)));
      }),
    rows(query, replies) {
      const names = labels(replies);
      topology.noteAnswers(query, replies);
      const asked = replies.map(({ peer, counts, failure = "it gave no counts" }, index): Row => {
        const cluster = names[index] ?? peer.endpoint;
        if (counts) return { cluster, ...(tooOldFor(query, counts) ?? { counts }) };
        return { cluster: cluster === peer.endpoint ? cluster : `${cluster} (${peer.endpoint})`, failure };
      });
      return [...asked, ...topology.unlisted(query, replies, names)];
    },
  };
}
