import { expect, test } from "bun:test";
import { createQuery } from "../../src/core/model/query.js";
import { within } from "../../src/support/time/deadline.js";
import { range } from "../support/basics.js";
import { byHand, DB } from "./by-hand.js";
import { saying, script } from "./script.js";

const ALL = { selector: { matchLabels: {} } };
const PACINGS = [
  ["Serial", "Serial"],
  ["Serial", "Parallel"],
  ["Parallel", "Serial"],
  ["Parallel", "Parallel"],
];

/** Four shards of two pods, each of which may lose one, under a second budget for them all. */
function shards(wider, own = {}, plan = {}) {
  const story = script({
    budget: { maxUnavailable: 1, groupBy: ["shard"], ...own },
    workload: { size: 4, shards: 4 },
    ...plan,
  });
  story.world.setBudget("all", { ...ALL, ...wider });
  story.run(5_000);
  return story;
}

test.each(PACINGS)(
  "a pod must pass both, with one reservation, and the refusal names the one (%s, %s)",
  (wider, own) => {
    using story = shards({ maxUnavailable: 2, pacing: wider }, { pacing: own });
    const { a, b, run } = story;
    expect(a.ask("db-0").allowed).toBe(true);
    expect(a.replicas[0].table.openReservations()).toBe(1);
    run(5_100);
    expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "budget shop/db (group shard=s0) has no room"));
    expect(b.ask("db-1").allowed).toBe(true);
    run(5_100);
    expect(a.ask("db-2")).toMatchObject(saying("NoRoom", "budget shop/all has no room"));
  },
);

test.each(PACINGS)("a burst over all shards gets exactly the room of the wider budget (%s, %s)", (wider, own) => {
  for (const seed of range(8)) {
    using story = shards({ maxUnavailable: 2, pacing: wider }, { pacing: own }, { seed, hopMs: 10, timeoutMs: 9_000 });
    const answers = [story.a, story.b].flatMap((each) => range(4).map((index) => each.send(`db-${index}`)));
    story.run(10_000);
    expect(answers.filter(({ allowed }) => allowed).length).toBe(2);
  }
});

test.each(PACINGS.flatMap((pacings) => ["all", "db"].map((locked) => [locked, ...pacings])))(
  "a lock that the Go original holds on the budget %s stops a pod of both (%s, %s)",
  (locked, wider, own) => {
    using story = shards(
      { maxUnavailable: 2, pacing: wider },
      { pacing: own, groupBy: undefined },
      { clusters: [{ replicas: 2 }, {}] },
    );
    const { a, run } = story;
    // The replica that is asked has not heard of the lock, so only its attempt can find it.
    const [{ streams }, { service, clock }] = a.replicas;
    streams.leases.stall(3_000);
    const { namespace, selector } = a.budgets.get(locked);
    const caller = { name: "x-pdb.go", takesTurns: false };
    void within(clock, 1_000, undefined, (time) =>
      service.lock(createQuery({ namespace, selector }), "go", caller, time),
    );
    run(100);
    expect(a.ask("db-0", { slot: 0 })).toMatchObject(saying("LockHeld", `shop/${locked}`));
    run(5_200);
    expect(a.ask("db-0").allowed).toBe(true);
  },
);

test("a refusal by the second budget gives back every lock", () => {
  using story = shards({ maxUnavailable: 2 }, { maxUnavailable: 0 });
  const { a, b, world, run } = story;
  expect(a.ask("db-0").reason).toBe("NoRoom");
  run(100);
  const entries = world.replicas().map(({ table }) => table.partitionOf("shop").cache.entries());
  expect(entries).toEqual([a, b].map(() => ({ locks: [], reservations: [] })));
});

test("each Serial budget paces, also a pod that has only that one", () => {
  using story = script({ budget: { maxUnavailable: 3 } });
  const { a, b, run } = story;
  a.setBudget("all", { ...ALL, maxUnavailable: 3 });
  run(100);
  a.ask("db-0");
  expect(b.ask("db-0")).toMatchObject(saying("LockHeld", "shop/db"));
});

test("two Serial budgets pass over a slow link within the Go original's timeout", () => {
  using story = shards({ maxUnavailable: 2 }, {}, { linkMs: 280 });
  expect(story.a.ask("db-0").allowed).toBe(true);
});

test("budgets with one selector share a lock, which x-pdb gives only once", () => {
  using story = script({ clusters: [{}, { isGoOriginal: true }] });
  story.a.setBudget("twin", { selector: { matchLabels: DB }, minAvailable: 2 });
  story.run(100);
  expect(story.a.ask("db-0").allowed).toBe(true);
});

test("the probe of each budget is asked", () => {
  using story = shards({ maxUnavailable: 2 }, { probe: { endpoint: "probe" } }, { probeAllows: () => false });
  expect(story.a.ask("db-0")).toMatchObject(saying("ProbeRefused", "shop/db"));
});

const LENIENT = { maxUnavailable: 1, deletePolicy: "Allow", unhealthyPodEvictionPolicy: "AlwaysAllow" };

test.each([
  ["all", { maxUnavailable: 0 }, LENIENT],
  ["db", LENIENT, { maxUnavailable: 0 }],
])("a policy of another budget does not lift the budget %s", (name, wider, own) => {
  using story = shards(wider, own);
  const { a, b, run } = story;
  for (const each of [a, b]) each.edit("db-1", { ready: false });
  run(100);
  expect(a.ask("db-0", { action: "delete" })).toMatchObject(saying("NoRoom", `shop/${name}`));
  expect(a.ask("db-1")).toMatchObject(saying("NoRoom", `shop/${name}`));
});

test("two clients that each came first under one budget do not hold each other up", () => {
  const gold = { app: "db", tier: "gold" };
  const silver = { app: "db", rank: "silver" };
  const { a, b, all, run } = byHand(
    (each) => {
      const owner = each.owner("PodSet", "db");
      each.pod("gold", owner, gold);
      each.pod("silver", owner, silver);
      each.pod("both", owner, { ...gold, ...silver });
      each.pod("down", owner, { ...gold, ...silver });
      each.setBudget("gold", { selector: { matchLabels: { tier: "gold" } }, maxUnavailable: 1, pacing: "Parallel" });
      each.setBudget("silver", {
        selector: { matchLabels: { rank: "silver" } },
        maxUnavailable: 1,
        pacing: "Parallel",
      });
    },
    { budget: null, clusters: [{}, {}] },
  );
  a.edit("down", { ready: false });
  run(100);
  for (const [each, pod] of [
    [a, "gold"],
    [b, "silver"],
    [a, "both"],
    [b, "both"],
  ]) {
    expect(each.ask(pod).reason).toBe("NoRoom");
    run(600);
  }
  a.edit("down", { ready: true });
  run(1_000);
  expect(all.toReversed().map((each) => each.ask("both").reason)).toEqual(["WaitingForTurn", "WithinBudget"]);
});

test("a drain under both budgets gets its turn against a rollout under each", () => {
  using story = shards({ maxUnavailable: 1, pacing: "Parallel" }, { pacing: "Parallel" }, { startMs: () => 3_000 });
  const { a, b, world, run, now } = story;
  void (async () => {
    for (let round = 0; round < 40; round++) {
      await world.deleteUntilGone(a.cluster, a.pod(`db-${round % 4}`), "hog", 300);
      await new Promise((resolve) => world.scheduler.after(100, resolve));
    }
  })();
  run(1_000);
  const began = now();
  let passedAt = Number.POSITIVE_INFINITY;
  void world.deleteUntilGone(b.cluster, b.pod("db-0"), "patient", 5_000).then((at) => {
    passedAt = at;
  });
  run(20_000);
  expect(passedAt - began).toBeLessThan(11_000);
});

test("a controller is woken only once all its budgets have room", () => {
  using story = shards({ maxUnavailable: 1 });
  const { a, b, world, run } = story;
  b.ask("db-1");
  void world.deleteUntilGone(a.cluster, a.pod("db-0"), "controller");
  run(100_000);
  expect([world.wakes, a.pod("db-0").ready]).toEqual([0, true]);
  b.recover();
  run(4_000);
  expect(a.pod("db-0").ready).toBe(false);
});

test("a pod that loses a label of its template is missed, although another budget is the first to remember it", () => {
  using story = script({ budget: null });
  const { a, b, world, run } = story;
  world.setBudget("gold", { selector: { matchLabels: { tier: "gold" } }, minAvailable: 0 });
  a.edit("db-0", { labels: { tier: "gold" } });
  run(10_000);
  world.setBudget("db", { maxUnavailable: 1 });
  run(11_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Unlabelled"));
});
