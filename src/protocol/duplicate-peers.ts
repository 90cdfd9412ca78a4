import { parseSelector } from "../budget/selector.js";
import type { Clock } from "../time/clock.js";
import { type Deadline, unlessAborted, within } from "../time/deadline.js";
import type { Peer, Random } from "./ports.js";

const REMEMBER_MS = 60_000;
const TEST_MS = 2_000;

/**
 * Finds endpoints that lead to one and the same x-pdb, which gives no identity. Neither addresses
 * nor certificates can tell, but a lock can: ask each for a lock that nobody else knows. One that
 * reports it held by the name that we gave to another endpoint is that endpoint's twin.
 */
export interface DuplicatePeerDetector {
  isTwin(peer: Peer): boolean;
  /** Throws when it cannot tell these apart. */
  sortOut(nameless: readonly Peer[], deadline: Deadline): Promise<void>;
}

export function createDuplicatePeerDetector(clock: Clock, chance: Random): DuplicatePeerDetector {
  let known = { at: Number.NEGATIVE_INFINITY, tested: new Set<Peer>(), twins: new Set<Peer>() };
  let running: Promise<void> | undefined;
  const isCurrent = (): boolean => clock.now() - known.at < REMEMBER_MS;

  async function test(peers: readonly Peer[], deadline: Deadline): Promise<void> {
    const token = chance.uuid();
    const selector = parseSelector({ matchLabels: { "xpdb.form3.tech/twin-test": token } });
    const scope = { namespace: "default", selector };
    const holders = new Map(peers.map((peer) => [peer, `twin-test/${chance.uuid()}`]));
    const twins = new Set<Peer>();
    const locks = await Promise.allSettled([...holders].map(([peer, holder]) => peer.lock(scope, holder, deadline)));
    const acquired = locks.map((lock) => lock.status === "fulfilled" && lock.value.acquired);
    try {
      for (const [index, [peer, holder]] of [...holders].entries()) {
        if (acquired[index]) continue;
        const { error } = await peer.unlock(scope, holder, deadline);
        if (![...holders.values()].some((other) => other !== holder && error.includes(other))) {
          throw new Error(`cannot tell whether ${peer.endpoint} is listed twice`);
        }
        twins.add(peer);
      }
      known = { at: clock.now(), tested: new Set(peers), twins };
    } finally {
      await Promise.allSettled([...holders].map(([peer, holder]) => peer.unlock(scope, holder, deadline)));
    }
  }

  return {
    isTwin: (peer) => isCurrent() && known.twins.has(peer),
    async sortOut(nameless, { signal }) {
      while (nameless.length > 1 && !(isCurrent() && nameless.every((peer) => known.tested.has(peer)))) {
        running ??= within(clock, TEST_MS, undefined, (deadline) => test(nameless, deadline)).finally(() => {
          running = undefined;
        });
        await unlessAborted(running, signal, () => new Error("no time was left to tell it from the other peers"));
      }
    },
  };
}
