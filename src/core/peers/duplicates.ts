import { reach } from "../../support/telemetry/rare-branches.js";
import { type Deadline, unlessAborted, within } from "../../support/time/deadline.js";
import type { Scope } from "../model/group.js";
import { createQuery } from "../model/query.js";
import type { Runtime } from "../model/runtime.js";
import { parseSelector } from "../model/selector.js";
import type { Peer } from "./peer.js";

const REMEMBER_MS = 60_000;
const TEST_MS = 2_000;

/** For each endpoint that was tested, the one endpoint that stands for its cluster. */
export type Representatives = ReadonlyMap<Peer, Peer>;

interface Claim {
  readonly peer: Peer;
  readonly holder: string;
}

/** The Go original names the holder of a lock only when it refuses to unlock it. */
async function winnerAgainst(loser: Claim, winners: readonly Claim[], scope: Scope, deadline: Deadline): Promise<Peer> {
  const { error } = await loser.peer.unlock(scope, loser.holder, deadline);
  const winner = winners.find(({ holder }) => error.includes(holder));
  if (!winner) throw new Error(`cannot tell whether ${loser.peer.endpoint} is listed twice`);
  reach("a Go original is listed twice");
  return winner.peer;
}

/**
 * Finds endpoints that lead to one and the same Go original, which gives no identity. Neither addresses nor
 * certificates can tell, but a lock can: we ask each endpoint for a lock that nobody else knows. One that
 * reports it held by the name that we gave to another endpoint is the same cluster as that endpoint.
 */
export class DuplicatePeerDetector {
  private lastTest: { readonly at: number; readonly representatives: Representatives } | undefined;
  private running: Promise<void> | undefined;

  constructor(private readonly runtime: Runtime) {}

  /** The result of the last test, while that is recent. */
  known(): Representatives {
    const test = this.lastTest;
    return test && this.runtime.clock.now() - test.at < REMEMBER_MS ? test.representatives : new Map();
  }

  /** A result that covers all of these. It throws when it cannot tell them apart. */
  async compare(nameless: readonly Peer[], { signal }: Deadline): Promise<Representatives> {
    while (nameless.length > 1 && !nameless.every((peer) => this.known().has(peer))) {
      this.running ??= within(this.runtime.clock, TEST_MS, undefined, (deadline) =>
        this.test(nameless, deadline),
      ).finally(() => {
        this.running = undefined;
      });
      await unlessAborted(this.running, signal, () => new Error("no time was left to tell it from the other peers"));
    }
    return this.known();
  }

  private async test(peers: readonly Peer[], deadline: Deadline): Promise<void> {
    const selector = parseSelector({ matchLabels: { "xpdb.form3.tech/duplicate-test": this.runtime.newUuid() } });
    const scope = createQuery({ namespace: "default", selector });
    const claims = peers.map((peer) => ({ peer, holder: `duplicate-test/${this.runtime.newUuid()}` }));
    const locks = await Promise.allSettled(claims.map(({ peer, holder }) => peer.lock(scope, holder, deadline)));
    const winners = claims.filter((_, index) => locks[index]?.status === "fulfilled" && locks[index].value.acquired);
    try {
      const representatives = new Map<Peer, Peer>();
      for (const claim of claims) {
        const representative = winners.includes(claim)
          ? claim.peer
          : await winnerAgainst(claim, winners, scope, deadline);
        representatives.set(claim.peer, representative);
      }
      this.lastTest = { at: this.runtime.clock.now(), representatives };
    } finally {
      await Promise.allSettled(claims.map(({ peer, holder }) => peer.unlock(scope, holder, deadline)));
    }
  }
}
