import { expect, test } from "bun:test";
import { StatusPublisher } from "../../src/core/status/publisher.js";
import { sleep } from "../../src/support/time/clock.js";
import { range } from "../support/basics.js";
import { script } from "./script.js";

/** The first round of statuses of so many budgets, in one cluster. `onWrite` is called as each write begins. */
function firstRound(budgets, { writeMs = 5, onWrite = () => undefined } = {}) {
  using story = script({ clusters: [{}] });
  const { world, a, run, now } = story;
  for (const index of range(budgets - 1)) world.setBudget(`app-${index}`, { maxUnavailable: 1 });
  run(1_000);
  const [replica] = a.replicas;
  const stopping = new AbortController();
  const [began, writes, ignore] = [now(), [], () => undefined];
  const publisher = new StatusPublisher({
    ...replica,
    ...{ onStatuses: ignore, onWarning: ignore, onError: (message) => world.failures.push(message) },
    probeHealth: { failureOf: ignore, keepOnly: ignore },
    async write({ name }) {
      writes.push({ name, ms: now() - began });
      onWrite(replica.caches.XPodDisruptionBudget);
      await sleep(replica.clock, writeMs);
      return true;
    },
  });
  void publisher.run(stopping.signal);
  void replica.pollPeers();
  run(1_400);
  stopping.abort();
  return writes;
}

const gapsOf = (writes) => writes.slice(1).map(({ ms }, at) => Math.round((ms - writes[at].ms) / 10) * 10);

test.each([
  [3, 100],
  [20, 50],
])("the statuses of %d budgets are written %d ms apart, and the first at once", (budgets, gapMs) => {
  const writes = firstRound(budgets);
  expect(writes[0].ms).toBeLessThan(10);
  expect(gapsOf(writes)).toEqual(Array(budgets - 1).fill(gapMs));
});

test("200 statuses are all begun within a second, even if each write is slower than the gap", () => {
  const writes = firstRound(200, { writeMs: 15 });
  expect(writes.length).toBe(200);
  expect(writes.at(-1).ms).toBeLessThan(1_050);
});

test("a status that another replica has written meanwhile is left to the next round", () => {
  const onWrite = (mirror) => mirror.put({ ...mirror.get("shop", "app-1"), resourceVersion: "2" });
  expect(firstRound(3, { onWrite }).map(({ name }) => name)).toEqual(["db", "app-0"]);
});
