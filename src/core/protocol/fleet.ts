import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { type Query, type Row, tooOldFor, withSurplusExpected } from "../budget/counts.js";
import { assertInvariant } from "../budget/invariant.js";
import { reach } from "../budget/rare-branches.js";
import type { Scope } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import { DuplicatePeerDetector, type Representatives } from "./duplicate-peers.js";
import type { FreshReply, Identity, NewUuid, Peer, Reply } from "./ports.js";
import { Topology } from "./topology.js";

export const PEER_CALL_MS = 2_000;

export interface Locking {
  readonly holder: string;
  /** An earlier review of the same pod may have taken the lock under this name. */
  readonly isAgain: boolean;
}

export interface FleetOptions<P extends Peer> {
  readonly peers: readonly P[];
  readonly self: Identity;
  readonly clock: Clock;
  readonly newUuid: NewUuid;
  /** Is told of each reply to a survey. */
  readonly onReply: (query: Query, reply: FreshReply) => void;
}

/** Undefined when `--cluster-id` is empty, or left at its default. */
export function nameOf({ name }: Identity): string | undefined {
  return name && name !== "no-id-set" ? name : undefined;
}

/** The peer answered and did not say who it is, so it runs x-pdb. */
export function isNameless({ identity, failure }: Reply): boolean {
  return !identity && failure === undefined;
}

/** Runs one peer's part in a count. Whatever goes wrong is that peer's failure, and so never makes room. */
export async function replyOf(
  clock: Clock,
  peer: Peer,
  ask: () => Promise<Pick<Reply, "identity" | "counts" | "held">>,
): Promise<Reply> {
  const began = clock.now();
  const answer = await ask().catch((error) => ({ failure: messageOf(error) }));
  return { ...answer, peer, tookMs: clock.now() - began };
}

async function lockAndCount(
  peer: Peer,
  query: Query,
  locking: Locking,
  deadline: Deadline,
): Promise<Pick<Reply, "identity" | "counts" | "held">> {
  const answer = await peer.lock(query, locking.holder, deadline);
  const { identity, acquired, counts } = answer;
  // x-pdb refuses a second lock even to the holder of the first. Our own lock keeps it out in any case.
  const mayBeOurs = identity === undefined && locking.isAgain;
  if (!acquired && !mayBeOurs) return { identity, held: answer };
  return counts ? { identity, counts } : await peer.state(query, deadline);
}

function rowOf(query: Query, { peer, counts, failure = "it gave no counts" }: Reply, label: string): Row {
  if (!counts) return { cluster: label === peer.endpoint ? label : `${label} (${peer.endpoint})`, failure };
  const tooOld = tooOldFor(query, counts);
  return tooOld ? { cluster: label, ...tooOld } : { cluster: label, counts: withSurplusExpected(counts) };
}

/** All the other clusters, each exactly once. One that is counted twice or left out would make room that is not there. */
export class Fleet<P extends Peer = Peer> {
  readonly peers: readonly P[];
  /** This cluster's name in messages. */
  readonly ownLabel: string;
  readonly ownUid: string;
  readonly topology: Topology;
  private readonly options: FleetOptions<P>;
  private readonly duplicates: DuplicatePeerDetector;
  private readonly lastNames = new Map<Peer, string | undefined>();

  constructor(options: FleetOptions<P>) {
    this.options = options;
    this.peers = options.peers;
    this.ownLabel = nameOf(options.self) ?? "local";
    this.ownUid = options.self.uid;
    this.topology = new Topology(options.self, options.clock);
    this.duplicates = new DuplicatePeerDetector(options.clock, options.newUuid);
  }

  /** Asks every peer now. With `locking`, it takes each peer's lock before that peer counts. */
  survey(query: Query, locking: Locking | undefined, deadline: Deadline, share?: number): Promise<FreshReply[]> {
    const ask = async (peer: P, call: Deadline): Promise<FreshReply> => {
      const reply = await replyOf(this.options.clock, peer, () =>
        locking ? lockAndCount(peer, query, locking, call) : peer.state(query, call),
      );
      const fresh = { ...reply, source: "survey" } as const;
      this.options.onReply(query, fresh);
      return fresh;
    };
    return this.gather(deadline, ask, share);
  }

  /** Gets one reply from each other cluster. They have a share of the time, so that there is some to act on a silence. */
  gather<R extends Reply>(deadline: Deadline, ask: (peer: P, call: Deadline) => Promise<R>, share = 0.5): Promise<R[]> {
    const ms = Math.min(PEER_CALL_MS, deadline.remaining() * share);
    return within(this.options.clock, ms, deadline.signal, async (call) => {
      const representatives = this.duplicates.known();
      const asked = this.peers.filter((peer) => (representatives.get(peer) ?? peer) === peer);
      const replies = await Promise.all(asked.map((peer) => ask(peer, call)));
      return await this.distinct(replies, deadline);
    });
  }

  /** A lock that cannot be given back ends by itself in 5 s, and the failed call shows in the metrics. */
  async unlock(scope: Scope, holder: string, peers: readonly Peer[]): Promise<void> {
    await within(this.options.clock, PEER_CALL_MS, undefined, (deadline) =>
      Promise.allSettled(peers.map((peer) => peer.unlock(scope, holder, deadline))),
    );
  }

  /** Drops the replies that came from ourselves, and keeps one from each other cluster. */
  async distinct<R extends Reply>(replies: readonly R[], deadline: Deadline): Promise<R[]> {
    const nameless = replies.filter(isNameless).map(({ peer }) => peer);
    try {
      return this.oneForEachCluster(replies, await this.duplicates.compare(nameless, deadline));
    } catch (error) {
      reach("peers cannot be told apart");
      // Peers that cannot be told apart may all be one cluster, so none of them is counted.
      const doubt = { counts: undefined, held: undefined, failure: messageOf(error) };
      const doubted = replies.map((reply) => (isNameless(reply) ? { ...reply, ...doubt } : reply));
      return this.oneForEachCluster(doubted, this.duplicates.known());
    }
  }

  /** A label for each reply that no other has, nor this cluster. */
  labels(replies: readonly Reply[]): string[] {
    const names = replies.map(({ peer }) => this.lastNames.get(peer));
    return replies.map(({ peer }, index) => {
      const name = names[index];
      const isUnique = name !== this.ownLabel && names.indexOf(name) === names.lastIndexOf(name);
      return name && isUnique ? name : peer.endpoint;
    });
  }

  /** One for each reply, and one for each cluster that has such pods and is not among our peers. */
  rows(query: Query, replies: readonly Reply[]): Row[] {
    const uids = [this.options.self.uid, ...replies.flatMap(({ identity }) => identity?.uid ?? [])];
    assertInvariant(4, new Set(uids).size === uids.length, "a cluster would be counted twice");

    const labels = this.labels(replies);
    this.topology.noteAnswers(query, replies);
    const asked = replies.map((reply, index) => rowOf(query, reply, labels[index] ?? reply.peer.endpoint));
    return [...asked, ...this.topology.unlisted(query, replies, labels)];
  }

  /** A reply is only ever dropped for another reply in the same list, so no cluster can lose its only one. */
  private oneForEachCluster<R extends Reply>(replies: readonly R[], representatives: Representatives): R[] {
    for (const { peer, identity } of replies) {
      if (identity) this.lastNames.set(peer, nameOf(identity));
    }
    for (const [peer, { endpoint }] of representatives) this.topology.noteRepresentative(peer.endpoint, endpoint);
    const clusters = Map.groupBy(replies, ({ peer, identity }) => identity?.uid ?? representatives.get(peer) ?? peer);
    clusters.delete(this.options.self.uid);
    return [...clusters.values()].flatMap((same) => same.find(({ counts }) => counts) ?? same.slice(0, 1));
  }
}
