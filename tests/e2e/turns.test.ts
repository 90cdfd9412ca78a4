import { expect, test } from "bun:test";
import { eventually, range } from "../support/basics.js";
import { EXECUTABLE } from "../support/guards.js";
import { output } from "../support/processes.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { drainDuringRollout, resumeAfterRefusals, rollAtOnce } from "./maintenance.js";

const SHORT = { spec: { pacing: "Parallel" }, readyMs: 1_500, limitMs: 90_000 };

test("three StatefulSets that roll at once take turns, and never have two pods down", async () => {
  const { order, mostDown } = await rollAtOnce({ ...SHORT, sizes: [2, 2, 2] });
  expect([
    mostDown,
    ...range(2).map((round) =>
      order
        .slice(3 * round, 3 * round + 3)
        .sort()
        .join(""),
    ),
  ]).toEqual([1, "abc", "abc"]);
});

test("three Deployments that roll at once finish, and never have two pods down", async () => {
  const { order, mostDown } = await rollAtOnce({ ...SHORT, kind: "Deployment", sizes: [4, 4, 4] });
  expect([order.length, mostDown <= 1]).toEqual([12, true]);
});

test("a controller that has backed off is woken when room returns, and not before", async () => {
  const result = await resumeAfterRefusals({ ...SHORT, refusedMs: 6_000 });
  expect(result).toMatchObject({ goneBefore: 0, wakesBefore: undefined, wakesAfter: 1 });
});

test("a drain does not wait for the whole of another cluster's rollout", async () => {
  expect((await drainDuringRollout({ ...SHORT, pods: 12, readyMs: 3_000 })).rolledBefore).toBeWithin(1, 4);
});

test("the refusal, the status, both commands and a metric show who waits, whichever replica is asked", async () => {
  await using fleet = await deployFleet({
    spec: { maxUnavailable: 1, pacing: "Parallel" },
    each: { a: { replicas: 2 } },
  });
  const { a, b, c, namespace } = fleet;
  await c.fail("db-0");
  await until(a, "db-0", { reason: "NoRoom" });
  const first = await a.evict("db-1");
  expectRefusal(first, "NoRoom");
  expect(first.message).not.toContain("has waited");
  await Bun.sleep(1_000);
  await Promise.all(a.guards.toReversed().map(async (guard) => (await guard.stop()) + (await guard.start())));
  // A wait's length is stored, and not its start, so a's must grow again before b's begins.
  await Bun.sleep(1_000);
  await eventually(async () => expectRefusal(await b.evict("db-0"), "NoRoom", "behind admin for db-1 in a ("));
  await a.evict("db-1");
  const waiting = [{ cluster: "a", user: "admin", pod: "db-1" }, { cluster: "b" }];
  await eventually(async () => expect((await c.status()).waiting).toMatchObject(waiting));
  await eventually(async () =>
    expect(await c.guard.metric("xpdb_budget_longest_wait_seconds", `"${namespace}"`)).toBeGreaterThan(0),
  );
  for (const command of [["status"], ["explain", "db-1"]]) {
    const text = await output(EXECUTABLE, [...command, "-n", namespace, "--kubeconfig", c.plane.kubeconfig]);
    expect(text).toMatch(/admin\s+for\s+db-1\s+in\s+a\s+\(\d+\s+s\)/);
  }
  // A hold lasts about as long as the client's last pauses, and the other replica must hear of the try that renews it.
  await Bun.sleep(4_000);
  await a.evict("db-1");
  await Bun.sleep(1_000);
  await c.ready();
  await until(a, "db-1", ALLOWED);
  expectRefusal(await b.evict("db-0"), "WaitingForTurn", "behind admin for db-1 in a");
  expect(await a.evict("db-1")).toMatchObject(ALLOWED);
});
