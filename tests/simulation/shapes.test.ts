import { expect, test } from "bun:test";
import { countBy, range } from "../support/basics.js";
import { NEVER, saying, script } from "./script.js";

const THREE = [{}, {}, {}];
const SHARDED = { clusters: THREE, workload: { size: 2, shards: 2 } };
const BY_SHARD = { maxUnavailable: 1, groupBy: ["shard"] };
const ONE_CLUSTER = { maxUnavailable: 1, withinOneCluster: { maxUnavailable: 3 }, pacing: "Parallel" };

test("each group has its own room and its own lock, and remembers a member that one owner lost", () => {
  using story = script({ ...SHARDED, budget: BY_SHARD });
  const { a, b, c, run } = story;
  a.db.isPaused = true;
  const answers = [a.send("db-0"), b.send("db-1")];
  run(200);
  expect(answers).toMatchObject([{ allowed: true }, { allowed: true }]);
  run(200_000);
  expect(c.ask("db-0")).toMatchObject(saying("NoRoom", "(group shard=s0) has no room: 2 healthy of 3 expected"));
  expect(c.ask("db-1")).toMatchObject(saying("NoRoom", "db-1 in b is Pending"));
  b.recover();
  run(100);
  expect([c.ask("db-1").allowed, c.ask("db-0").allowed]).toEqual([true, false]);
});

test("a pod that gets its label late is missed by its group until then, and by no other", () => {
  using story = script({ ...SHARDED, budget: BY_SHARD });
  const { a, b, run } = story;
  a.edit("db-0", { labels: { app: "db" } });
  run(11_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Unlabelled"));
  a.recover();
  run(9_000);
  expect(a.replicas[0].statuses.get("db").groups).toMatchObject({ total: 2, withoutRoom: 0 });
});

test("a wait in one group holds up that group alone, and its controller is woken", () => {
  using story = script({ ...SHARDED, budget: { ...BY_SHARD, pacing: "Parallel" } });
  const { world, a, b, c, run } = story;
  c.edit("db-0", { ready: false });
  const waiting = a.pod("db-0");
  run(100);
  void world.deleteUntilGone(a.cluster, waiting, "controller");
  run(200_000);
  expect(b.ask("db-1").allowed).toBe(true);
  c.recover();
  run(20);
  expect(b.ask("db-0").reason).toBe("WaitingForTurn");
  run(3_000);
  expect(a.pod("db-0").uid).not.toBe(waiting.uid);
});

test("groups, minReadySeconds and CountAsDown combine", () => {
  const budget = { minAvailable: 1, groupBy: ["shard"], minReadySeconds: 5, unreachablePeerPolicy: "CountAsDown" };
  using story = script({ ...SHARDED, budget });
  const { world, a, b, run } = story;
  world.partitions.add("a>c").add("b>c");
  run(6_000);
  expect([a.ask("db-0").allowed, b.ask("db-1").allowed]).toEqual([true, true]);
  run(6_000);
  a.recover();
  run(100);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is NewlyReady"));
  run(5_000);
  expect(b.ask("db-0").allowed).toBe(true);
});

test.each([{ groupBy: ["shard"] }, { minReadySeconds: 1 }])("a peer that ignores %j is not counted", (shape) => {
  using story = script({ clusters: [{}, { isGoOriginal: true }], budget: { maxUnavailable: 3, ...shape } });
  story.run(2_000);
  expect(story.a.ask("db-0")).toMatchObject(saying("PeerTooOld", `too old to count by ${Object.keys(shape)}`));
});

test("of nine evictions at one instant, one cluster gets three and the others none", () => {
  for (const seed of range(60)) {
    using story = script({
      seed,
      hopMs: [1, 3, 10][seed % 3],
      clusters: [{ replicas: 1 + (seed % 2) }, {}, {}],
      budget: ONE_CLUSTER,
    });
    const answers = [story.a, story.b, story.c].map((cluster) => range(3).map((index) => cluster.send(`db-${index}`)));
    story.run(2_000);
    const passed = answers.map((own) => own.filter(({ allowed }) => allowed).length);
    expect(countBy(passed), `seed ${seed}\n${story.world.transcript()}`).toEqual({ 0: 2, 3: 1 });
  }
});

test("within one cluster needs every other one whole: no surplus, silence or short time Ready stands in for that", () => {
  const budget = {
    ...ONE_CLUSTER,
    maxUnavailable: undefined,
    minAvailable: 10,
    unreachablePeerPolicy: "CountAsDown",
    minReadySeconds: 3,
  };
  using story = script({ clusters: THREE, budget });
  const { world, a, b, c, run } = story;
  b.db.scale(2);
  c.edit("db-0", { ready: false });
  run(4_000);
  expect(a.ask("db-0")).toMatchObject(saying("NoRoom", "only once c is whole"));
  c.recover();
  run(100);
  expect(a.ask("db-0").reason).toBe("NoRoom");
  run(3_000);
  world.partitions.add("a>c");
  expect(a.ask("db-0").reason).toBe("NoRoom");
  world.partitions.clear();
  expect(a.ask("db-0")).toMatchObject(saying("WithinBudget", "within one cluster"));
});

test("a pod is healthy once it has been Ready long enough, and flapping starts that again", () => {
  using story = script({ budget: { maxUnavailable: 1, minReadySeconds: 20 } });
  const { a, b, run } = story;
  run(20_000);
  expect(a.ask("db-0").allowed).toBe(true);
  run(6_000);
  a.recover();
  run(2_500);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is NewlyReady, with 18 s of minReadySeconds left"));
  a.edit("db-0", { ready: false });
  a.recover();
  run(10_000);
  a.edit("db-0", { marks: {} });
  run(9_000);
  expect(b.ask("db-0").reason).toBe("NoRoom");
  run(1_500);
  expect(b.ask("db-0").allowed).toBe(true);
});

test("a peer counts by the asker's minReadySeconds, although it has no such budget itself", () => {
  using story = script({ budget: { maxUnavailable: 1, minReadySeconds: 20 } });
  const { a, b, run } = story;
  b.setBudget("db", undefined);
  run(20_000);
  b.edit("db-0", { ready: false });
  b.recover();
  run(11_000);
  expect(a.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in b is NewlyReady"));
  run(10_000);
  expect(a.ask("db-0").allowed).toBe(true);
});

test("a cluster that has no pod in one group is still reported to a peer that leaves it out", () => {
  const clusters = [{}, {}, { workload: { size: 1 } }];
  using story = script({ ...SHARDED, clusters, budget: { ...BY_SHARD, pacing: "Parallel" } });
  const { a, b, c, run, world } = story;
  // Only a can tell b of c, and a learns nothing more from c's own calls.
  world.partitions.add("c>a").add("c>b");
  b.cluster.unlisted = c.cluster;
  b.restart();
  run(40_000);
  // From here on no peer is polled, which would put right what a count of one group gets wrong.
  a.replicas[0].pollPeers = () => undefined;
  run(2_500);
  expect(a.ask("db-1", NEVER)).toMatchObject(saying("WithinBudget", "c: 0 of 0"));
  expect(b.ask("db-0")).toMatchObject(saying("UnlistedCluster", "Cluster c is left out"));
});
