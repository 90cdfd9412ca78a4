import { RefusalError } from "../../src/core/model/verdict.js";

/** Carries calls and watch events between the parts of the world, and mistreats them while `lossRate` is above 0. */
export function createNetwork({ scheduler, random, noteFault }, { hopMs, lossRate }) {
  const network = { lossRate, hopMs };

  /**
   * Runs `serve` at the far end of a link that adds `delayMs` each way. The request or the answer may be lost
   * or late, and the request repeated. `onFault` hears of each such thing.
   */
  network.call = (caller, { signal }, { isOpen, delayMs = 0, repeatable, onFault = noteFault }, serve) =>
    new Promise((resolve, reject) => {
      const fails = () => network.lossRate > 0 && random.chance(network.lossRate) && (onFault() ?? true);
      const hop = () => delayMs + (fails() ? random.between(0, 7_000) : random.between(0.1, network.hopMs));
      const passes = () => (isOpen() ? !fails() : (onFault() ?? false));
      const silence = () => reject(new RefusalError("ApiUnavailable", "no answer in time"));
      if (signal.aborted) return silence();
      signal.addEventListener("abort", silence);
      const answer = (settle) => (result) => passes() && caller.clock.after(hop(), () => settle(result));
      if (!passes()) return;
      scheduler.after(hop(), () => serve().then(answer(resolve), answer(reject)));
      if (repeatable && fails())
        scheduler.after(hop() + random.between(0, 3_000), () => serve().catch(() => undefined));
    });

  /** A watch: everything arrives in order, however late. */
  network.stream = (clock) => {
    const queue = [];
    let stalledUntil = 0;
    let pumping = false;
    const flush = () => {
      for (const deliver of queue.splice(0)) deliver();
    };
    const pump = () => {
      if (scheduler.now() < stalledUntil) return clock.after(stalledUntil - scheduler.now() + 1, pump);
      pumping = false;
      flush();
    };
    return {
      flush,
      send(deliver) {
        queue.push(deliver);
        if (!pumping) clock.after(random.between(0.1, hopMs), pump);
        pumping = true;
      },
      stall(ms) {
        stalledUntil = Math.max(stalledUntil, scheduler.now() + ms);
        noteFault(ms);
      },
    };
  };
  return network;
}
