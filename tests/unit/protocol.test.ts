import { expect, test } from "bun:test";
import { withUncounted } from "../../src/core/leases/edits.js";
import { versionOf } from "../../src/core/leases/entries.js";
import { queryFor } from "../../src/core/model/query.js";
import { parseSelector } from "../../src/core/model/selector.js";
import { Fleet } from "../../src/core/peers/fleet.js";
import { decide } from "../../src/core/protocol/decide.js";
import { nextBatch } from "../../src/core/queue/request-queue.js";
import { systemClock } from "../../src/support/time/system-clock.js";
import { range, timed } from "../support/basics.js";
import { aBudget, aPod, aRow } from "../support/objects.js";

test("room that comes from a peer which cannot count as the budget needs breaks invariant 10", () => {
  const budget = aBudget({ maxUnavailable: 1, minReadySeconds: 5 });
  const count = {
    rows: [aRow("a", 3, 3), aRow("b", 3, 3)],
    own: { query: queryFor(budget), subject: () => ({ healthy: true }) },
  };
  expect(() => decide([{ ...count, budget }], [{ pod: aPod() }], false)).toThrow("invariant 10");
});

test("each pod of a batch lacks those that were allowed before it", () => {
  const row = aRow("a", 3, 3);
  const budget = aBudget({ maxUnavailable: 2 });
  const count = {
    rows: [row],
    own: { query: queryFor(budget), subject: () => ({ healthy: true }), spareAmong: () => 0 },
  };
  const [{ verdicts }] = decide(
    [{ ...count, budget }],
    ["x", "y", "z"].map((uid) => ({ pod: { uid } })),
    false,
  );
  expect(verdicts.map(({ allowed }) => allowed)).toEqual([true, true, false]);
});

test("the next attempt is for the oldest request that has time enough", () => {
  const waiting = [20, 300, 900].map((ms) => ({ deadline: { remaining: () => ms } }));
  expect([100, 5_000].map((ms) => waiting.indexOf(nextBatch(waiting, 1, ms)[0]))).toEqual([1, 2]);
});

test("a Go original's only reply is kept, although a later test makes its endpoint the duplicate", async () => {
  let [now, held, winner] = [0, undefined, "first"];
  const slow = Promise.withResolvers();
  const endpoint = (name) => ({
    endpoint: name,
    lock: async (_, holder) => ({ acquired: name === winner && Boolean(held.set(name, holder)) }),
    unlock: async () => ({ error: held.get(winner) }),
    state: async ({ isSlow }) => ({ counts: (await (isSlow && slow.promise)) || aRow("", 3, 3).counts }),
  });
  held = new Map();
  const clock = { ...systemClock, now: () => now };
  const fleet = new Fleet({ uid: "us" }, ["first", "second"].map(endpoint), {
    clock,
    newUuid: () => crypto.randomUUID(),
  });
  const survey = (query) =>
    timed((deadline) => fleet.survey({ selector: parseSelector({}), ...query }, undefined, deadline));
  expect(await survey({})).toHaveLength(1);
  now = 59_999;
  const late = survey({ isSlow: true });
  [now, winner] = [60_001, "second"];
  expect(await survey({})).toHaveLength(1);
  slow.resolve();
  expect(await late).toMatchObject([{ counts: { healthy: 3 } }]);
});

test("in a full Lease, each pod that joins a shared reservation makes it age from zero again", () => {
  const reservationOf = (index) => ({ id: `r${index}`, uid: `u${index}`, pod: `db-${index}` });
  const selector = parseSelector({ matchLabels: { app: "db" } });
  let entries = { locks: [], reservations: range(4_000).map(reservationOf) };
  const versions = range(3).map((index) => {
    entries = withUncounted(entries, reservationOf(4_000 + index), selector);
    return versionOf(entries.reservations.at(-1));
  });
  expect([entries.reservations.length, new Set(versions).size]).toEqual([4_001, 3]);
});
