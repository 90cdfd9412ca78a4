/** Free room is never held for one client for longer. */
export const HOLD_MS = 45_000;
/** A client keeps its place for this long after its last try. A controller's back-off grows to 1,000 s. */
export const PLACE_MS = 1_100_000;
/** A client that has tried only once is taken for `kubectl drain`. */
export const FIRST_PAUSE_MS = 5_000;
/** Waits reach other clusters with some delay, so times this close are not told apart. */
export const TOLERANCE_MS = 250;
/** Under 30 s, so that a client which retries every 5 or 10 s is stopped at 30. */
export const STALLED_MS = 28_000;
/** How often the fleet is counted for whoever waits inside a request, or waits to be woken. */
export const POLL_MS = 300;
/** The pace of work that nobody is in a hurry for. */
export const SLOW_POLL_MS = 1_500;
