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

const COLLECT_BYTES = 8 * 1024 * 1024;
let uncollected = 0;

/** Is told of each part of a large request. Those die young, and a flood of them outruns the collector. */
export function noteLargeInput(bytes: number): void {
  uncollected += bytes;
  if (uncollected < COLLECT_BYTES) return;
  uncollected = 0;
  // A probe may run on Node.
  globalThis.Bun?.gc(true);
}
