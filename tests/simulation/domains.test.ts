import { expect, test } from "bun:test";
import { range } from "../support/basics.js";
import { saying, script } from "./script.js";

const WHOLE_ZONE = { topologyKey: "zone", maxUnavailable: "100%" };

/** Cluster a has x, y, x, y, and b has y, x, y, x. Only the nodes have the label. */
function zoned(budget = {}, plan = {}) {
  const spec = { maxUnavailable: 1, pacing: "Parallel", withinOneDomain: WHOLE_ZONE, ...budget };
  const story = script({ budget: spec, workload: { size: 4, zones: ["x", "y"] }, ...plan });
  story.run(5_000);
  return story;
}

test.each(["StatefulSet", "Scaled", "Unscaled"])(
  "all of one zone goes in every cluster, and nothing beside it (%s)",
  (kind) => {
    using story = zoned({}, { workload: { kind, size: 4, zones: ["x", "y"] } });
    const { a, b, run } = story;
    expect(a.ask("db-0")).toMatchObject(saying("WithinBudget", "has room: "));
    expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "no other domain lose a pod until x is whole"));
    expect(b.ask("db-1")).toMatchObject(saying("WithinBudget", "within domain x"));
    run(10_000);
    expect(a.status()).toMatchObject({ disruptionsAllowed: 1, conditions: [{ reason: "SufficientPods" }] });
    expect([a.ask("db-2").allowed, b.ask("db-3").allowed, a.ask("db-1").allowed]).toEqual([true, true, false]);
  },
);

test("a missing pod keeps its zone, also once its node has gone and the guard has restarted", () => {
  using story = zoned();
  const { a, b, run } = story;
  a.db.isPaused = true;
  a.ask("db-0");
  a.removeNode("node-x");
  run(130_000);
  a.restart();
  run(5_000);
  expect([b.ask("db-0").allowed, b.ask("db-1").allowed, a.ask("db-2").allowed]).toEqual([false, true, true]);
});

test.each([1, 2, 3])(
  "a pod that is replaced %d times in another zone closes both zones, until it is Ready",
  (times) => {
    using story = zoned({}, { excuses: times > 1 ? ["its pod was Pending"] : [] });
    const { a, b, run } = story;
    for (const _ of range(times)) {
      expect(a.ask("db-0").allowed).toBe(true);
      run(1_000);
      a.edit("db-0", { node: "node-y", zone: "y" });
      a.db.rezone(a.pod("db-0"), "y");
      run(5_000);
    }
    for (const name of ["db-0", "db-1"])
      expect(b.ask(name, { user: "a" })).toMatchObject(saying("NoRoom", "domain is not known"));
    a.recover();
    run(100);
    expect([b.ask("db-0", { user: "a" }).allowed, a.ask("db-0").allowed]).toEqual([true, true]);
  },
);

test.each([
  [2, 2],
  ["75%", 3],
])("a domain limit of %j is over all clusters", (maxUnavailable, due) => {
  using story = zoned({ withinOneDomain: { ...WHOLE_ZONE, maxUnavailable } });
  const { a, b } = story;
  const answers = [a.ask("db-0"), b.ask("db-1"), a.ask("db-2"), b.ask("db-3")];
  expect(answers.filter(({ allowed }) => allowed).length).toBe(due);
  expect(answers[3].message).toContain(`Domain x has used up its withinOneDomain limit of ${due}`);
});

test("when every node is drained at once, exactly one whole zone goes", () => {
  for (const seed of range(20)) {
    using story = zoned({}, { seed, hopMs: 10, timeoutMs: 9_000 });
    const asked = [story.a, story.b].flatMap((each) => each.db.pods().map(({ name, zone }) => [zone, each.send(name)]));
    story.run(10_000);
    const gone = asked.filter(([, { allowed }]) => allowed).map(([zone]) => zone);
    expect(gone).toEqual(Array(4).fill(gone[0]));
  }
});

test("a client that waits for another zone goes first once the fleet is whole", () => {
  using story = zoned();
  const { a, b, run } = story;
  a.ask("db-0");
  expect(b.ask("db-0", { user: "patient" }).reason).toBe("NoRoom");
  run(1_000);
  a.recover();
  run(100);
  expect(a.ask("db-2").reason).toBe("WaitingForTurn");
  expect(b.ask("db-0", { user: "patient" }).allowed).toBe(true);
});

test("each group has its own open zone", () => {
  using story = zoned({ groupBy: ["shard"] }, { workload: { size: 6, shards: 3, zones: ["x", "y"] } });
  const { a, b } = story;
  expect([a.ask("db-0"), b.ask("db-3"), a.ask("db-1"), b.ask("db-4")].map(({ allowed }) => allowed)).toEqual([
    true,
    true,
    true,
    true,
  ]);
  expect(a.ask("db-3").reason).toBe("NoRoom");
});

test("a declared size does not lose a missing pod's zone", () => {
  using story = zoned({ expectedPods: 4 });
  story.a.db.isPaused = true;
  story.a.ask("db-0");
  story.run(130_000);
  expect([story.b.ask("db-0").allowed, story.b.ask("db-1").allowed]).toEqual([false, true]);
});

test("a guard that may not read nodes says so, and the main limit still decides", () => {
  const unreadable = (what) => what === "nodes" && "forbidden";
  using story = zoned({}, { clusters: [{ unreadable }, {}] });
  const { a, b } = story;
  expect(a.condition("DomainUnknown")).toMatchObject({ reason: "NodesUnreadable" });
  expect(a.ask("db-0").allowed).toBe(true);
  expect(b.ask("db-1")).toMatchObject(saying("NoRoom", "cluster a says: cannot read the nodes"));
});

test.each([
  ["withinOneDomain", "withinOneDomain does not apply until cluster b (b.0:443) can be counted"],
  ["withinOneCluster", "only once b (b.0:443) is whole"],
])("%s stays closed beside a cluster that is counted as down", (way, closed) => {
  const ways = { withinOneDomain: undefined, [way]: WHOLE_ZONE };
  using story = zoned({ maxUnavailable: undefined, minAvailable: 7, unreachablePeerPolicy: "CountAsDown", ...ways });
  const { a, b, world, run } = story;
  b.edit("db-0", { ready: false });
  world.partitions.add("a>b");
  run(11_000);
  expect(a.ask("db-0")).toMatchObject(saying("NoRoom", closed));
});

test("a pod's own label comes before its node's, and then no node is read", () => {
  const withinOneDomain = { ...WHOLE_ZONE, topologyKey: "app" };
  using story = script({ budget: { maxUnavailable: 0, pacing: "Parallel", withinOneDomain } });
  story.a.edit("db-0", { node: "node-x" });
  story.run(5_000);
  expect(story.a.status()).toMatchObject({ disruptionsAllowed: 3, clusters: [{ domains: [{ name: "db" }] }, {}] });
  expect(story.a.condition("NeverAllowsDisruption")).toBeUndefined();
  expect(story.a.replicas[0].nodeSink).toBeUndefined();
});

test("nodes are watched only while a budget needs them", () => {
  using story = zoned();
  const { a, world, run } = story;
  expect(a.replicas[0].nodeSink).toBeDefined();
  world.setBudget("db", { maxUnavailable: 1 });
  run(150_000);
  expect(a.replicas[0].nodeSink).toBeUndefined();
});

test("beside x-pdb a zone can go only while that cluster is whole, and the status says so", () => {
  using story = zoned({}, { clusters: [{}, { isGoOriginal: true }], workload: { size: 6, zones: ["x", "y"] } });
  const { a, b, run } = story;
  expect(a.condition("PeerTooOld")).toMatchObject({
    reason: "FieldIgnored",
    message: expect.stringContaining("withinOneDomain"),
  });
  expect([a.ask("db-0").allowed, a.ask("db-2").allowed]).toEqual([true, true]);
  b.edit("db-1", { ready: false });
  run(2_000);
  expect(a.ask("db-4")).toMatchObject(saying("NoRoom", "is too old to say"));
});
