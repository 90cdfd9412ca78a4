import { expect, test } from "bun:test";
import { MAX_WAKES } from "../../src/core/turns/waits.js";
import { range } from "../support/basics.js";
import { backingOff, startClient, startRollout } from "./real-clients.js";
import { NEVER, saying, script } from "./script.js";

const PARALLEL = { maxUnavailable: 1, pacing: "Parallel" };

/** Starts a client that tries until it passes, and returns a function that says when it did. */
function keepTrying({ world }, { cluster, pod }, name, user, everyMs) {
  let passedAt = Number.POSITIVE_INFINITY;
  void world.deleteUntilGone(cluster, pod(name), user, everyMs).then((at) => {
    passedAt = at;
  });
  return () => passedAt;
}

test("a controller that has backed off for minutes is woken when room returns, and not before", () => {
  using story = script();
  const { a, b, run, world } = story;
  b.edit("db-0", { ready: false });
  run(100);
  const passedAt = keepTrying(story, a, "db-0", "controller");
  run(500_000);
  expect(world.wakes).toBe(0);
  b.recover();
  const roomAt = story.now();
  run(5_000);
  expect([passedAt() - roomAt < 2_000, world.wakes]).toEqual([true, 1]);
});

test("a controller that ignores being woken loses its turn after a few writes", () => {
  using story = script();
  const { a, b, run, world } = story;
  b.edit("db-0", { ready: false });
  run(100);
  a.ask("db-0", { action: "delete" });
  run(1_000);
  b.recover();
  run(100);
  expect(b.ask("db-1")).toMatchObject({
    reason: "WaitingForTurn",
    queue: expect.stringContaining("behind drain for db-0 in a (1 s)"),
  });
  run(8_000);
  expect([b.ask("db-1").allowed, world.wakes]).toEqual([true, MAX_WAKES]);
});

test("a wait is shared by the replicas, outlives them, and ends when the drain is overdue", () => {
  using story = script({ clusters: [{ replicas: 2 }, {}], budget: PARALLEL });
  const { a, b, run } = story;
  b.edit("db-0", { ready: false });
  run(100);
  a.ask("db-0", { slot: 0 });
  run(1_000);
  b.recover();
  run(100);
  expect(a.ask("db-1", { slot: 1, user: "another" }).reason).toBe("WaitingForTurn");
  a.restart();
  run(3_000);
  expect(b.ask("db-1").reason).toBe("WaitingForTurn");
  run(3_000);
  expect(b.ask("db-1").allowed).toBe(true);
});

test("two drains do not wait for each other where one replica has heard of a wait late, and another tells the peers", () => {
  using story = script({ clusters: [{ replicas: 2, asksOnly: 1 }, {}], budget: PARALLEL });
  const { a, b, run } = story;
  b.edit("db-0", { ready: false });
  run(100);
  a.replicas[0].streams.leases.stall(3_000);
  a.ask("db-0", { slot: 1 });
  run(1_500);
  b.ask("db-1");
  run(3_500);
  expect(a.ask("db-0", { slot: 0 }).queue).toContain("behind drain for db-1 in b");
  b.recover();
  run(1_500);
  expect(b.ask("db-1").reason).toBe("WithinBudget");
});

test("a drain of many pods takes one turn at a time", () => {
  using story = script({ budget: PARALLEL, workload: { size: 6 }, startMs: () => 3_000 });
  const large = range(6).map((ordinal) => keepTrying(story, story.a, `db-${ordinal}`, "large", 1_000));
  story.run(1_500);
  const small = keepTrying(story, story.b, "db-0", "small", 5_000);
  story.run(60_000);
  expect(large.filter((passedAt) => passedAt() < small()).length).toBeLessThanOrEqual(2);
  expect(Math.max(...large.map((passedAt) => passedAt()))).toBeLessThan(story.now());
});

test("an approval that never commits lapses once someone else waits, though its drain keeps retrying", () => {
  using story = script();
  const { a, b, run } = story;
  a.ask("db-0", NEVER);
  const [began, passedAt] = [story.now(), keepTrying(story, b, "db-0", "other", 5_000)];
  const reasons = range(24).map(() => run(5_100) ?? a.ask("db-0", NEVER).reason);
  expect(passedAt() - began).toBeLessThan(90_000);
  expect(reasons.slice(3, 8)).toEqual(["WithinBudget", "WithinBudget", ...Array(3).fill("WaitingForTurn")]);
});

test("a client that its probe refuses, or that its own stricter budget never lets pass, holds no turn", () => {
  using story = script({ clusters: [{}, {}, {}], probeAllows: () => false });
  const { a, b, c, run } = story;
  a.setBudget("db", { maxUnavailable: 0 });
  b.setBudget("db", { maxUnavailable: 1, probe: { endpoint: "probe" } });
  run(100);
  expect([a.ask("db-0").reason, b.ask("db-0").reason]).toEqual(["NoRoom", "ProbeRefused"]);
  run(1_000);
  expect(c.ask("db-0").allowed).toBe(true);
});

test("a surplus, and a pod that is down already, need no turn", () => {
  using story = script({ budget: PARALLEL });
  const { a, b, run } = story;
  b.edit("db-0", { ready: false });
  run(100);
  a.ask("db-0");
  run(1_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget"));
  run(100);
  b.recover();
  b.db.scale(2);
  run(100);
  expect(b.ask("db-2").reason).toBe("Surplus");
});

test("a drain in x-pdb's cluster gets a turn although it cannot ask for one", () => {
  using story = script({
    clusters: [{}, { isGoOriginal: true }],
    budget: PARALLEL,
    workload: { size: 40 },
    startMs: () => 3_000,
    excuses: ["x-pdb gave it"],
  });
  for (const ordinal of range(40)) keepTrying(story, story.a, `db-${ordinal}`, "controller");
  story.run(1_000);
  const passedAt = keepTrying(story, story.b, "db-0", "drain", 10_000);
  story.run(60_000);
  expect(passedAt()).toBeLessThan(story.now());
});

test("a controller whose pod has gone holds nobody up, even while its cluster's cache cannot be proven", () => {
  using story = script({ budget: PARALLEL, startMs: () => 1_000 });
  const { a, b, run, world } = story;
  b.edit("db-0", { ready: false });
  run(100);
  a.ask("db-0", { action: "delete" });
  world.scheduler.advance(9_000);
  a.db.commitDelete(a.pod("db-0"));
  b.recover();
  world.scheduler.advance(20_000);
  const answer = b.send("db-1");
  world.scheduler.advance(2_000);
  expect(answer.reason).toBe("WithinBudget");
});

test("over a slow link, a client whose turn is found too late for an attempt keeps its place, and blames no peer", () => {
  using story = script({ budget: PARALLEL, linkMs: 280 });
  const { a, b, run } = story;
  b.edit("db-0", { ready: false });
  run(100);
  // By its last count there is no room, and it has heard of a longer wait that has since ended.
  b.ask("db-1", { user: "first" });
  run(1_000);
  a.ask("db-0");
  b.recover();
  b.replicas[0].waits.remove("shop", b.replicas[0].waits.in("shop")[0]);
  story.world.scheduler.advance(1_000);
  expect(a.ask("db-0")).toMatchObject({
    ...saying("WaitingForTurn", "too late"),
    queue: expect.stringMatching(/waited [12] s/),
  });
  expect(a.ask("db-0").allowed).toBe(true);
});

test("over a slow link, a drain that meets a lock is not passed over for what an earlier budget needed", () => {
  using story = script({ budget: { maxUnavailable: 0 }, linkMs: 280, startMs: () => 1_000 });
  const { a, b, run, world } = story;
  expect(b.ask("db-0").reason).toBe("NoRoom");
  run(20_000);
  world.setBudget("db", { maxUnavailable: 1 });
  run(100);
  expect(a.ask("db-0").allowed).toBe(true);
  run(1_500);
  expect(b.ask("db-0").reason).toBe("LockHeld");
  run(4_000);
  expect([a.ask("db-1"), a.ask("db-1")]).toMatchObject(Array(2).fill(saying("WaitingForTurn", "waited longer")));
});

test.each(["Parallel", "Serial"])(
  "two drains that retry in step over a slow link do not block each other (%s)",
  (pacing) => {
    const isStuck = ([first, apartMs]) => {
      using story = script({ budget: { maxUnavailable: 1, pacing }, clusters: [{}, {}, {}], linkMs: 280 });
      const { a, b, c, run } = story;
      c.edit("db-0", { ready: false });
      run(100);
      const passedAt = (first === "a" ? [a, b] : [b, a]).map((cluster) => {
        run(apartMs);
        return keepTrying(story, cluster, "db-0", `drain of ${cluster.name}`, 10_000);
      });
      run(3_000);
      c.recover();
      run(35_000);
      return !passedAt.some((at) => Number.isFinite(at()));
    };
    const starts = ["a", "b"].flatMap((first) => range(30).map((step) => [first, step * 20]));
    expect(starts.filter(isStuck)).toEqual([]);
  },
);

test.each(["Parallel", "Serial"])(
  "a rollout that loses a collision keeps its place before a newcomer (%s)",
  (pacing) => {
    const firstRound = (seed) => {
      const plan = { clusters: [{}, {}, {}], hopMs: 20, startMs: () => 1_500 };
      using story = script({ seed, budget: { maxUnavailable: 1, pacing }, ...plan });
      const { world } = story;
      const order = [];
      async function roll({ cluster, pod, name }) {
        const first = pod("db-0");
        await world.deleteUntilGone(cluster, first, "controller");
        order.push(name);
        while (pod("db-0")?.uid === first.uid || !pod("db-0")?.ready)
          await new Promise((resolve) => world.scheduler.after(10, resolve));
        await world.deleteUntilGone(cluster, pod("db-1"), "controller");
        order.push(name);
      }
      for (const cluster of [story.a, story.b, story.c]) void roll(cluster);
      story.run(60_000, () => order.length >= 3);
      return order.slice(0, 3).sort().join("");
    };
    expect(range(20).map(firstRound)).toEqual(Array(20).fill("abc"));
  },
);

test("a client that a silent peer refuses holds nobody up, and keeps its place", () => {
  using story = script({ clusters: [{}, {}, {}], budget: PARALLEL });
  const { a, b, c, run, world } = story;
  c.edit("db-0", { ready: false });
  run(100);
  a.ask("db-0");
  run(4_000);
  world.partitions.add("a>c");
  expect(a.ask("db-0").reason).toBe("PeerUnreachable");
  c.recover();
  run(100);
  expect(b.ask("db-0").allowed).toBe(true);
  world.partitions.clear();
  run(5_000);
  expect(a.ask("db-0").queue).toContain("has waited 10 s");
});

test("a client that keeps its hold and never takes the room is passed over after 45 s", () => {
  using story = script({ clusters: [{}, {}], budget: PARALLEL });
  const { a, b, run, now } = story;
  b.edit("db-0", { ready: false });
  run(100);
  a.ask("db-0", { action: "delete" });
  // As if its controller answered every wake with a try that came to nothing.
  a.sleepers.set(a.pod("db-0").uid, () => {
    const [{ waits }] = a.replicas;
    for (const wait of waits.in("shop")) waits.amend("shop", wait, { wakes: 0 });
  });
  run(1_000);
  b.recover();
  const [roomAt, passedAt] = [now(), keepTrying(story, b, "db-1", "other", 1_000)];
  run(60_000);
  expect(passedAt() - roomAt).toBeWithin(44_000, 48_000);
});

test("a client that comes late and finds the room taken gets a new hold, also where no count saw the room go", () => {
  using story = script({ clusters: [{}, {}], budget: PARALLEL });
  const { a, b, run, world } = story;
  b.edit("db-0", { ready: false });
  run(100);
  a.ask("db-0");
  b.recover();
  run(1_000);
  expect(b.ask("db-1").reason).toBe("WaitingForTurn");

  // All the rest happens between two rounds of the statuses.
  world.provenAt = Number.POSITIVE_INFINITY;
  run(6_000);
  b.edit("db-0", { ready: false });
  run(100);
  expect(a.ask("db-0").reason).toBe("NoRoom");
  b.recover();
  run(500);
  expect(b.ask("db-1").reason).toBe("WaitingForTurn");
});

test("a controller that nobody wakes passes a rollout, since its pauses double", () => {
  using story = script({ budget: PARALLEL, workload: { size: 40 }, startMs: () => 8_000 });
  const { a, b, world, run } = story;
  startRollout(world, a.cluster, a.db.pods());
  run(1_000);
  const { passedAt } = startClient(world, b.cluster, backingOff, [b.pod("db-0")], "operator");
  run(25_000);
  expect(passedAt.size).toBe(1);
});

test("a controller that waited, and that the probe then refuses, is not woken for ever", () => {
  using story = script({ probeAllows: () => false });
  const { a, b, run, world } = story;
  a.setBudget("db", { maxUnavailable: 1, probe: { endpoint: "probe" } });
  b.edit("db-0", { ready: false });
  run(100);
  keepTrying(story, a, "db-0", "controller");
  run(30_000);
  b.recover();
  run(30_000);
  expect([world.wakes, b.ask("db-1").allowed]).toEqual([MAX_WAKES, true]);
});

test("a hold that has lapsed does not come back when its cluster's guard restarts", () => {
  using story = script({ budget: PARALLEL });
  const { a, b, run } = story;
  b.edit("db-0", { ready: false });
  run(100);
  a.ask("db-0");
  run(60_000);
  b.recover();
  a.restart();
  run(1_000);
  expect(b.ask("db-1").reason).toBe("WithinBudget");
});

test("no room is held for a pod that counts as down already", () => {
  using story = script({ budget: { maxUnavailable: 2, pacing: "Parallel" } });
  const { a, b, run } = story;
  for (const name of ["db-0", "db-2"]) b.edit(name, { ready: false });
  run(100);
  expect(a.ask("db-0").reason).toBe("NoRoom");
  a.edit("db-0", { ready: false });
  b.recover();
  run(1_000);
  expect(b.ask("db-1").reason).toBe("WithinBudget");
});

test("an x-pdb that asks while there is no room gets a place", () => {
  using story = script({ clusters: [{}, { isGoOriginal: true }], budget: PARALLEL });
  const { a, b, run } = story;
  a.edit("db-0", { ready: false });
  run(5_000);
  expect(b.ask("db-0").allowed).toBe(false);
  a.recover();
  run(1_000);
  expect(a.ask("db-1")).toMatchObject({ reason: "WaitingForTurn", queue: expect.stringContaining("the peer b") });
});
