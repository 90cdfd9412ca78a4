import { RefusalError } from "../../src/budget/verdict.js";

/** Carries calls and watch events between the parts of the world, and mistreats them while `faulty`. */
export function createNetwork({ scheduler, random }) {
  const hopMs = random.pick([1, 3, 10, 20]);
  const lossRate = random.pick([0, 0, 0.01, 0.08]);
  const network = { faulty: true };
  const mishap = () => network.faulty && random.chance(lossRate);
  const hop = () => (mishap() ? random.between(0, 7_000) : random.between(0.1, hopMs));

  /** Runs `serve` at the far end. The request or the answer may be lost or late, and the request repeated. */
  network.call = (caller, { signal }, isOpen, serve, repeatable) =>
    new Promise((resolve, reject) => {
      const silence = () => reject(new RefusalError("ApiUnavailable", "no answer in time"));
      if (signal.aborted) return silence();
      signal.addEventListener("abort", silence);
      const answer = (settle) => (result) => {
        if (isOpen() && !mishap()) caller.clock.after(hop(), () => settle(result));
      };
      if (!isOpen() || mishap()) return;
      scheduler.after(hop(), () => serve().then(answer(resolve), answer(reject)));
      if (repeatable && mishap())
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
      if (scheduler.now() < stalledUntil) return clock.after(stalledUntil - scheduler.now() + 0.001, pump);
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
      },
    };
  };
  return network;
}
