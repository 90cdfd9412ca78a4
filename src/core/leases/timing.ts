import { MAX_VIEW_AGE_MS } from "../cache/watch-caches.js";

/** The API server gives up on a delete or an eviction this long after it began. */
const REQUEST_BOUND_MS = 34_000;
/** Giving up only cancels a context: a write that is already on its way to etcd lands a little later. */
const MARGIN_MS = 5_000;
/** A gone pod's reservation stays this long in all. */
export const GONE_POD_MS = 120_000;
/** And it stays this long after a live read found the pod gone. No cache that is further behind is used. */
export const AFTER_GONE_MS = MAX_VIEW_AGE_MS + MARGIN_MS;

export interface Timing {
  /** After this long, the delete that a reservation stands for can no longer commit. */
  boundMs(collection: boolean | undefined): number;
  /** After this long, every fresh cache shows the outcome of any reservation, known to us or not. */
  readonly recoveryMs: number;
}

export function createTiming(collectionBoundMs: number): Timing {
  const boundMs = (collection: boolean | undefined): number =>
    Math.max(REQUEST_BOUND_MS, collection ? collectionBoundMs : 0) + MARGIN_MS;
  return { boundMs, recoveryMs: boundMs(true) + MAX_VIEW_AGE_MS };
}
