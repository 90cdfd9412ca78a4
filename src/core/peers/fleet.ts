import { messageOf } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { type Row, tooOldFor, withSurplusExpected } from "../model/counts.js";
import type { Scope } from "../model/group.js";
import type { CountQuery } from "../model/query.js";
import type { Runtime } from "../model/runtime.js";
import { assertInvariant } from "../model/verdict.js";
import { DuplicatePeerDetector, type Representatives } from "./duplicates.js";
import { type Identity, PEER_CALL_MS, type Peer, type Reply } from "./peer.js";
import { Topology } from "./topology.js";

export interface Locking {
  readonly holder: string;
  /** An earlier review of the same pod may have taken the lock under this name. */
  readonly isAgain: boolean;
}

/** Undefined when `--cluster-id` is empty, or left at its default. */
export function nameOf({ name }: Identity): string | undefined {
  return name && name !== "no-id-set" ? name : undefined;
}

/** The peer answered and did not say who it is, so it runs the Go original. */
export function isGoOriginal({ identity, failure }: Reply): boolean {
  return !identity && failure === undefined;
}

async function lockAndCount(
  peer: Peer,
  query: CountQuery,
  locking: Locking,
  deadline: Deadline,
): Promise<Pick<Reply, "identity" | "counts" | "lockRefusal">> {
  const answer = await peer.lock(query, locking.holder, deadline);
  const { identity, acquired, counts } = answer;
  // The Go original refuses a second lock even to the holder of the first. Our own lock keeps it out in any case.
  const mayBeOurs = identity === undefined && locking.isAgain;
  if (!acquired && !mayBeOurs) return { identity, lockRefusal: answer };
  return counts ? { identity, counts } : await peer.state(query, deadline);
}

function rowOf(query: CountQuery, { peer, counts, failure = "it gave no counts" }: Reply, label: string): Row {
  if (!counts) {
    return { cluster: label === peer.endpoint ? label : `${label} (${peer.endpoint})`, failure };
  }
  const tooOld = tooOldFor(query, counts);
  return tooOld ? { cluster: label, ...tooOld } : { cluster: label, counts: withSurplusExpected(counts) };
}

/** All the other clusters, each exactly once. One that is counted twice or left out would make room that is not there. */
export class Fleet {
  /** This cluster's name in messages. */
  readonly ownLabel: string;
  readonly topology: Topology;
  private readonly duplicates: DuplicatePeerDetector;
  private readonly lastNames = new Map<Peer, string | undefined>();

  constructor(
    private readonly self: Identity,
    readonly peers: readonly Peer[],
    private readonly runtime: Runtime,
  ) {
    this.ownLabel = nameOf(self) ?? "local";
    this.topology = new Topology(self, runtime.clock);
    this.duplicates = new DuplicatePeerDetector(runtime);
  }

  /**
   * Gets one reply from each other cluster. With `locking`, it takes each peer's lock before that peer counts. The
   * peers have a share of the time, so that there is some left to act on a silence.
   */
  survey(query: CountQuery, locking: Locking | undefined, deadline: Deadline, share = 0.5): Promise<Reply[]> {
    const { clock } = this.runtime;
    // Whatever goes wrong is that peer's failure, and so never makes room.
    const ask = async (peer: Peer, call: Deadline): Promise<Reply> => {
      const began = clock.now();
      const asking = locking ? lockAndCount(peer, query, locking, call) : peer.state(query, call);
      const answer = await asking.catch((error) => ({ failure: messageOf(error) }));
      return { ...answer, peer, tookMs: clock.now() - began };
    };
    return within(clock, Math.min(PEER_CALL_MS, deadline.remaining() * share), deadline.signal, async (call) => {
      const representatives = this.duplicates.known();
      const asked = this.peers.filter((peer) => (representatives.get(peer) ?? peer) === peer);
      return await this.distinct(await Promise.all(asked.map((peer) => ask(peer, call))), deadline);
    });
  }

  /** A lock that cannot be given back ends by itself in 5 s, and the failed call shows in the metrics. */
  async unlock(scope: Scope, holder: string, peers: readonly Peer[]): Promise<void> {
    await within(this.runtime.clock, PEER_CALL_MS, undefined, (deadline) =>
      Promise.allSettled(peers.map((peer) => peer.unlock(scope, holder, deadline))),
    );
  }

  /** Drops the replies that came from ourselves, and keeps one from each other cluster. */
  async distinct<R extends Reply>(replies: readonly R[], deadline: Deadline): Promise<R[]> {
    const nameless = replies.filter(isGoOriginal).map(({ peer }) => peer);
    try {
      return this.oneForEachCluster(replies, await this.duplicates.compare(nameless, deadline));
    } catch (error) {
      reach("peers cannot be told apart");
      // Peers that cannot be told apart may all be one cluster, so none of them is counted.
      const doubt = { counts: undefined, lockRefusal: undefined, failure: messageOf(error) };
      const doubted = replies.map((reply) => (isGoOriginal(reply) ? { ...reply, ...doubt } : reply));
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
  rows(query: CountQuery, replies: readonly Reply[]): Row[] {
    const uids = [this.self.uid, ...replies.flatMap(({ identity }) => identity?.uid ?? [])];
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
    for (const [peer, { endpoint }] of representatives) {
      this.topology.noteRepresentative(peer.endpoint, endpoint);
    }
    const clusters = Map.groupBy(replies, ({ peer, identity }) => identity?.uid ?? representatives.get(peer) ?? peer);
    clusters.delete(this.self.uid);
    return [...clusters.values()].flatMap((same) => same.find(({ counts }) => counts) ?? same.slice(0, 1));
  }
}
