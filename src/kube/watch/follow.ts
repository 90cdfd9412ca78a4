import { isNewer } from "../../core/cache/store.js";
import { messageOf, pauseAfter } from "../../support/errors.js";
import { sleep } from "../../support/time/clock.js";
import { systemClock } from "../../support/time/system-clock.js";
import { type Api, hasStatus } from "../client/api.js";
import { type Cursor, openCursor, type Source, type Versioned, type Watch } from "./cursor.js";
import { createFreshnessCheck, type FreshnessOptions } from "./freshness.js";

/** Proofs find out a standing watch that has died. Without them, only its end does. */
const WATCH_SECONDS = { checked: 300, unchecked: 60 };
const MIN_ROUND_MS = 250;
/** As in client-go: it doubles up to the limit, and each wait is between one and two times that long. */
const FIRST_BACKOFF_MS = 800;
const MAX_BACKOFF_MS = 30_000;

export interface FollowOptions<Raw, T> extends Source<Raw, T> {
  readonly api: Api;
  /** Without it, only the first list is proven. */
  readonly freshness?: FreshnessOptions;
  readonly signal: AbortSignal;
  readonly onError: (message: string) => void;
}

function backOff(error: unknown, failures: number, signal: AbortSignal): Promise<void> {
  const ms = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** failures) * (1 + Math.random());
  return sleep(systemClock, pauseAfter(error, ms), signal);
}

/** Keeps `sink` equal to the API server until `signal` aborts. */
export async function follow<Raw extends Versioned, T>(options: FollowOptions<Raw, T>): Promise<void> {
  const { path, freshness } = options;
  const [watchApi, checkApi] = [options.api.pinned(), options.api.pinned()];
  const complain = (error: unknown): void => options.onError(`cannot follow ${path}: ${messageOf(error)}`);

  /** Rejects only with a 410, after which nothing but a new list helps. */
  async function repeat(round: (hasFailed: boolean) => Promise<void>, signal: AbortSignal): Promise<void> {
    for (let failures = 0; !signal.aborted; ) {
      const began = systemClock.now();
      try {
        await round(failures > 0);
        failures = 0;
        await sleep(systemClock, began + MIN_ROUND_MS - systemClock.now(), signal);
      } catch (error) {
        if (signal.aborted) return;
        if (hasStatus(error, 410)) throw error;
        complain(error);
        await backOff(error, failures++, signal);
      }
    }
  }

  /** Runs the standing watch and the proofs. Both have ended when it settles, so neither can touch the next list. */
  async function keepCurrent(cursor: Cursor): Promise<void> {
    const expired = new AbortController();
    const signal = AbortSignal.any([options.signal, expired.signal]);
    let standing: Watch | undefined;
    let replace = new AbortController();

    async function keepWatching(): Promise<void> {
      for (; !signal.aborted; replace = new AbortController()) {
        const own = AbortSignal.any([signal, replace.signal]);
        await repeat(() => {
          standing = cursor.watch(watchApi, freshness ? WATCH_SECONDS.checked : WATCH_SECONDS.unchecked, own);
          return standing.done;
        }, own);
      }
    }

    async function keepChecking(): Promise<void> {
      if (!freshness) return;
      const check = createFreshnessCheck(checkApi, cursor, options, freshness);
      let problem: string | undefined;
      await repeat(async (hasFailed) => {
        const [hadProblem, due] = [hasFailed || problem !== undefined, cursor.lastChange()];
        const plan = check.plan();
        await sleep(systemClock, plan.dueAt - systemClock.now(), signal);
        // It has missed a change for a whole round, so its connection is probably dead.
        if (isNewer(due, standing?.seen() ?? due)) replace.abort();
        problem = await check.run(plan, signal);
        if (problem && !signal.aborted) options.onError(`cannot prove that ${path} is current: ${problem}`);
        // Whatever cut the proofs off may have left it waiting for ever, or backing off.
        else if (hadProblem) replace.abort();
      }, signal);
    }

    const ending = (work: Promise<void>): Promise<void> => work.catch((error) => expired.abort(error));
    await Promise.all([ending(keepWatching()), ending(keepChecking())]);
    expired.signal.throwIfAborted();
  }

  for (let failures = 0; !options.signal.aborted; ) {
    let listedAt = Number.POSITIVE_INFINITY;
    try {
      const cursor = await openCursor(watchApi, options, options.signal);
      listedAt = systemClock.now();
      await keepCurrent(cursor);
    } catch (error) {
      if (systemClock.now() - listedAt > MAX_BACKOFF_MS) failures = 0;
      // One 410 is routine: the API server has compacted its history.
      if (!options.signal.aborted && (failures > 0 || !hasStatus(error, 410))) complain(error);
      await backOff(error, failures++, options.signal);
    }
  }
}
