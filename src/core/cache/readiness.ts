import type { Clock } from "../../support/time/clock.js";
import type { Pod } from "../budget/pod.js";
import type { Mirror } from "./mirror.js";

/** How far a node's clock may be behind ours without a pod seeming to have been Ready for longer than it has. */
export const CLOCK_MARGIN_MS = 30_000;
const MAX_UNWATCHED = 10_000;

/** A mirror of pods that also times how long each has been Ready. */
export interface PodMirror extends Mirror<Pod> {
  /** For a Ready pod, from the mirror or from a live read. */
  readyFor(pod: Pod): number;
}

/** A pod that flapped while we were not looking has another transition time, or more restarts. */
function spellOf({ uid, ready, readyAt, restarts }: Pod): string {
  return `${uid} ${ready} ${readyAt} ${JSON.stringify(restarts)}`;
}

/**
 * A pod that we see turn Ready is timed from then, on our own clock, so a watch that lags only makes it
 * seem younger. For the pods of the first list there is nothing but the time that their node wrote down.
 * That is the one place where two clocks meet, and it has a margin.
 */
export function timeReadiness(mirror: Mirror<Pod>, clock: Clock): PodMirror {
  const seenAt = new WeakMap<Pod, number>();
  const unwatched = new Map<string, number>();
  let first: { readonly at: number; readonly wallAt: number } | undefined;

  function note(pod: Pod): Pod {
    const before = mirror.get(pod.namespace, pod.name);
    const at = before && spellOf(before) === spellOf(pod) ? seenAt.get(before) : clock.now();
    if (pod.ready && at !== undefined) seenAt.set(pod, at);
    return pod;
  }

  function readySince(pod: Pod): number {
    const known = mirror.get(pod.namespace, pod.name);
    if (!known || (known !== pod && spellOf(known) !== spellOf(pod))) {
      if (unwatched.size > MAX_UNWATCHED) unwatched.clear();
      const at = unwatched.get(spellOf(pod)) ?? clock.now();
      unwatched.set(spellOf(pod), at);
      return at;
    }
    const { at = clock.now(), wallAt = 0 } = first ?? {};
    return seenAt.get(known) ?? at - Math.max(0, wallAt - (pod.readyAt ?? wallAt) - CLOCK_MARGIN_MS);
  }

  return {
    ...mirror,
    put: (pod) => mirror.put(note(pod)),
    reload() {
      const [load, isFirst] = [mirror.reload(), first === undefined];
      return {
        add: (pod) => load.add(isFirst ? pod : note(pod)),
        commit() {
          first ??= { at: clock.now(), wallAt: clock.wallTime() };
          load.commit();
        },
      };
    },
    readyFor: (pod) => clock.now() - readySince(pod),
  };
}
