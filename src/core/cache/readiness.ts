import { BoundedMap } from "../../support/bounded-map.js";
import type { Clock } from "../../support/time/clock.js";
import type { Pod } from "../model/pod.js";
import type { WatchCache } from "./watch-cache.js";

/** How far a node's clock may be behind ours without a pod seeming to have been Ready for longer than it has. */
export const CLOCK_MARGIN_MS = 30_000;
const MAX_UNWATCHED = 10_000;

/** A cache of pods that also times how long each has been Ready. */
export interface PodCache extends WatchCache<Pod> {
  /** On our clock, for a Ready pod from the cache or from a live read. */
  readySince(pod: Pod): number;
}

/** A pod that flapped while we were not looking has another transition time, or more restarts. */
function readyPeriodOf({ uid, ready, readyAt, restarts }: Pod): string {
  return `${uid} ${ready} ${readyAt} ${JSON.stringify(restarts)}`;
}

/**
 * A pod that we see turn Ready is timed from then, on our own clock, so a watch that lags only makes it
 * seem younger. For the pods of the first list there is nothing but the time that their node wrote down.
 * That is the one place where two clocks meet, and it has a margin.
 */
export function timeReadiness(cache: WatchCache<Pod>, clock: Clock): PodCache {
  const seenAt = new WeakMap<Pod, number>();
  const unwatched = new BoundedMap<number>(MAX_UNWATCHED);
  let first: { readonly at: number; readonly wallAt: number } | undefined;

  function note(pod: Pod): Pod {
    const before = cache.get(pod.namespace, pod.name);
    const at = before && readyPeriodOf(before) === readyPeriodOf(pod) ? seenAt.get(before) : clock.now();
    if (pod.ready && at !== undefined) seenAt.set(pod, at);
    return pod;
  }

  function readySince(pod: Pod): number {
    const known = cache.get(pod.namespace, pod.name);
    if (!known || (known !== pod && readyPeriodOf(known) !== readyPeriodOf(pod))) {
      return unwatched.getOrInsertComputed(readyPeriodOf(pod), () => clock.now());
    }
    const { at = clock.now(), wallAt = 0 } = first ?? {};
    return seenAt.get(known) ?? at - Math.max(0, wallAt - (pod.readyAt ?? wallAt) - CLOCK_MARGIN_MS);
  }

  return {
    ...cache,
    put: (pod) => cache.put(note(pod)),
    reload() {
      const load = cache.reload();
      const isFirst = first === undefined;
      return {
        add: (pod) => load.add(isFirst ? pod : note(pod)),
        commit() {
          first ??= { at: clock.now(), wallAt: clock.wallTime() };
          load.commit();
        },
      };
    },
    readySince,
  };
}
