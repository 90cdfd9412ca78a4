import { expect, test } from "bun:test";
import { range } from "../support/basics.js";
import { saying, script } from "./script.js";

const namespaces = ["east", "west", "north"];
const clusters = [{ namespace: "east" }, { namespace: "west" }];
const spread = (budget, more) => script({ clusters, budget: { maxUnavailable: 1, namespaces, ...budget }, ...more });

test.each(["Serial", "Parallel"])("one pod goes in the whole fleet, before its delete commits too (%s)", (pacing) => {
  using story = spread({ pacing });
  const { a, b, run } = story;
  expect(a.ask("db-0", { commitShare: 0.5 })).toMatchObject(saying("WithinBudget", "6 healthy of 6"));
  run(6_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "east/db-0 in a is Reserved"));
  run(20_000);
  a.recover();
  run(100);
  expect(b.ask("db-0").allowed).toBe(true);
});

test.each(["Serial", "Parallel"])(
  "requests at one instant in two namespaces have exactly one winner (%s)",
  (pacing) => {
    for (const seed of range(20)) {
      using story = spread({ pacing }, { seed, hopMs: 10 });
      const answers = [story.a.send("db-0"), story.b.send("db-0")];
      story.run(2_000);
      expect(answers.filter(({ allowed }) => allowed).length).toBe(1);
    }
  },
);

test("Serial pacing spans the namespaces, and a request waits the lock out", () => {
  using story = spread({ maxUnavailable: 2 }, { timeoutMs: 9_000 });
  const [first, second] = [story.a.ask("db-0"), story.b.ask("db-0")];
  expect(second.allowed).toBe(true);
  expect(second.at - first.at).toBeGreaterThan(4_900);
});

test("a namespace that does not consent is refused, and nothing in it is shown or locked", async () => {
  using story = spread({ minAvailable: 1, maxUnavailable: undefined, unreachablePeerPolicy: "CountAsDown" });
  const { a, b, run } = story;
  b.setBudget("db", { maxUnavailable: 1 });
  b.edit("db-2", { ready: false });
  run(11_000);
  const refusal = a.ask("db-0");
  expect(refusal).toMatchObject(saying("NamespaceNotShared", "No budget in namespace west in cluster b names east"));
  expect(a.status().clusters[1]).toMatchObject({ expectedPods: 0, currentHealthy: 0, unsharedNamespaces: ["west"] });
  expect(JSON.stringify([refusal, a.status()])).not.toContain("db-2");
  expect(a.condition("NamespaceNotShared").reason).toBe("NoConsent");
  expect(await b.readLease()).toBeUndefined();
  b.recover();
  run(100);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "3 healthy of 3"));
});

test("a client in one namespace keeps its turn against another's", () => {
  using story = spread({ pacing: "Parallel" });
  const { a, b, run } = story;
  a.ask("db-0");
  expect(b.ask("db-0", { user: "patient" }).reason).toBe("NoRoom");
  run(1_000);
  a.recover();
  run(100);
  expect(a.ask("db-1")).toMatchObject({ reason: "WaitingForTurn", queue: expect.stringContaining("patient") });
});

test("groups span the namespaces, in verdicts and in the status", () => {
  using story = spread({ groupBy: ["shard"] }, { workload: { size: 2, shards: 2 } });
  const { a, b, run } = story;
  expect([a.ask("db-0").allowed, b.ask("db-1").allowed]).toEqual([true, true]);
  run(6_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "(group shard=s0) has no room: 1 healthy of 2"));
  expect(a.status()).toMatchObject({ expectedPods: 4, currentHealthy: 2, groups: { total: 2, withoutRoom: 2 } });
  expect(a.condition("PeerBudgetMismatch")).toBeUndefined();
});

test("a cluster that is left off the list of peers is found out from another namespace", () => {
  using story = script({ clusters: [...clusters, { namespace: "north" }], budget: { maxUnavailable: 1, namespaces } });
  const { a, c, run } = story;
  a.cluster.unlisted = c.cluster;
  a.restart();
  run(9_000);
  expect(a.ask("db-0").reason).toBe("UnlistedCluster");
});

test("x-pdb cannot answer for other namespaces, but a list of only the budget's own needs nothing of it", () => {
  using story = script({
    clusters: [{}, { isGoOriginal: true }],
    budget: { maxUnavailable: 1, namespaces: ["shop", "east"] },
  });
  const { a, world, run } = story;
  expect(a.ask("db-0")).toMatchObject(saying("PeerTooOld", "too old to count by namespaces"));
  world.setBudget("db", { maxUnavailable: 1, namespaces: ["shop"] });
  run(100);
  expect(a.ask("db-0").allowed).toBe(true);
});
