import type { Clock } from "../../support/time/clock.js";
import { type Deadline, unlessAborted, within } from "../../support/time/deadline.js";
import { parseSelector } from "../budget/selector.js";
import type { NewUuid, Peer } from "./ports.js";

const REMEMBER_MS = 60_000;
const TEST_MS = 2_000;

/** For each endpoint that was tested, the one endpoint that stands for its cluster. */
export type Representatives = ReadonlyMap<Peer, Peer>;

/**
 * Finds endpoints that lead to one and the same x-pdb, which gives no identity. Neither addresses nor
 * certificates can tell, but a lock can: we ask each endpoint for a lock that nobody else knows. One that
 * reports it held by the name that we gave to another endpoint is the same cluster as that endpoint.
 */
export interface DuplicatePeerDetector {
  /** The result of the last test, while that is recent. */
  known(): Representatives;
  /** A result that covers all of these. It throws when it cannot tell them apart. */
  compare(nameless: readonly Peer[], deadline: Deadline): Promise<Representatives>;
}

export function createDuplicatePeerDetector(clock: Clock, newUuid: NewUuid): DuplicatePeerDetector {
  let last = { at: Number.NEGATIVE_INFINITY, representatives: new Map<Peer, Peer>() };
  let running: Promise<void> | undefined;
  const known = (): Representatives => (clock.now() - last.at < REMEMBER_MS ? last.representatives : new Map());

  async function test(peers: readonly Peer[], deadline: Deadline): Promise<void> {
    const selector = parseSelector({ matchLabels: { "xpdb.form3.tech/duplicate-test": newUuid() } });
    const scope = { namespace: "default", selector };
    const holders = peers.map((peer) => [peer, `duplicate-test/${newUuid()}`] as const);
    const representatives = new Map<Peer, Peer>();
    const locks = await Promise.allSettled(holders.map(([peer, holder]) => peer.lock(scope, holder, deadline)));
    const winners = holders.filter((_, index) => locks[index]?.status === "fulfilled" && locks[index].value.acquired);
    try {
      for (const [peer] of winners) representatives.set(peer, peer);
      for (const [peer, holder] of holders.filter(([other]) => !representatives.has(other))) {
        const { error } = await peer.unlock(scope, holder, deadline);
        const [same] = winners.find(([, name]) => error.includes(name)) ?? [];
        if (!same) throw new Error(`cannot tell whether ${peer.endpoint} is listed twice`);
        representatives.set(peer, same);
      }
      last = { at: clock.now(), representatives };
    } finally {
      await Promise.allSettled(holders.map(([peer, holder]) => peer.unlock(scope, holder, deadline)));
    }
  }

  return {
    known,
    async compare(nameless, { signal }) {
      while (nameless.length > 1 && !nameless.every((peer) => known().has(peer))) {
        running ??= within(clock, TEST_MS, undefined, (deadline) => test(nameless, deadline)).finally(() => {
          running = undefined;
        });
        await unlessAborted(running, signal, () => new Error("no time was left to tell it from the other peers"));
      }
      return known();
    },
  };
}
