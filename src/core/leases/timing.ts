/** The API server gives up on a delete or an eviction this long after it began. */
const REQUEST_BOUND_MS = 34_000;
/** Giving up only cancels a context: a write that is already on its way to etcd lands a little later. */
const MARGIN_MS = 5_000;
/** No cache that is further behind than this is used. */
const CACHE_LAG_MS = 10_000;

export interface Timing {
  /** After this long, the delete that a reservation stands for can no longer commit. */
  boundMs(collection: boolean | undefined): number;
  /** After this long, every usable cache shows the outcome of any reservation, known to us or not. */
  readonly recoveryMs: number;
  /** A gone pod's reservation stays this long in all. */
  readonly keepMs: number;
  /** And it stays this long after a live read found the pod gone. */
  readonly afterGoneMs: number;
  /** A record that has been empty this long is deleted. */
  readonly idleMs: number;
}

export function createTiming(collectionBoundMs: number): Timing {
  const boundMs = (collection: boolean | undefined): number =>
    Math.max(REQUEST_BOUND_MS, collection ? collectionBoundMs : 0) + MARGIN_MS;
  return {
    boundMs,
    recoveryMs: boundMs(true) + CACHE_LAG_MS,
    keepMs: 120_000,
    afterGoneMs: CACHE_LAG_MS + MARGIN_MS,
    idleMs: 30_000,
  };
}
