import { drainMicrotasks } from "bun:jsc";

export function createRandom(seed) {
  let state = Math.imul(seed, 0x9e3779b1) >>> 0;
  const next = () => {
    state = (state + 0x6d2b79f5) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const int = (low, high) => low + Math.floor(next() * (high - low + 1));
  return {
    next,
    int,
    between: (low, high) => low + next() * (high - low),
    chance: (probability) => next() < probability,
    pick: (items) => items[int(0, items.length - 1)],
  };
}

/** Virtual time. One event runs at a time, and all the promises that it settles run before the next. */
export function createScheduler() {
  const heap = [];
  let now = 0;
  let order = 0;
  const before = (a, b) => a.at < b.at || (a.at === b.at && a.order < b.order);

  function push(event) {
    let at = heap.length;
    for (; at > 0 && before(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1];
    heap[at] = event;
  }

  function pop() {
    const first = heap[0];
    const last = heap.pop();
    let at = 0;
    for (let child = 1; child < heap.length; at = child, child = 2 * child + 1) {
      if (child + 1 < heap.length && before(heap[child + 1], heap[child])) child++;
      if (!before(heap[child], last)) break;
      heap[at] = heap[child];
    }
    if (heap.length > 0) heap[at] = last;
    return first;
  }

  return {
    now: () => now,
    after(ms, action) {
      const event = { at: now + Math.max(0, ms), order: order++, action };
      push(event);
      return () => {
        event.action = undefined;
      };
    },
    advance(ms) {
      const end = now + ms;
      drainMicrotasks();
      while (heap.length > 0 && heap[0].at <= end) {
        const { at, action } = pop();
        if (!action) continue;
        now = at;
        action();
        drainMicrotasks();
      }
      now = end;
    },
  };
}
