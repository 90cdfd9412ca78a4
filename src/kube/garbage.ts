const MIN_ITEMS = 200;
const SHARE = 1 / 32;

/**
 * Returns a function to call for each item of a long list. Trimming leaves nearly all of a list as
 * garbage, and left to itself the collector lets that grow to ten times what we keep. A collection
 * costs what has been kept so far, so they grow rarer as the list goes on.
 */
export function createGarbagePacer(): () => void {
  let seen = 0;
  let dueAt = MIN_ITEMS;
  return () => {
    if (++seen < dueAt) return;
    dueAt = seen + Math.max(MIN_ITEMS, seen * SHARE);
    // Once the page in hand has been let go, and while the next is on its way.
    setImmediate(() => Bun.gc(true));
  };
}
