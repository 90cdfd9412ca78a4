import { expect, test } from "bun:test";
import { range } from "../support/basics.js";
import { NEVER, OVERRIDE, saying, script } from "./script.js";

const PARALLEL = { maxUnavailable: 1, pacing: "Parallel" };
const PROBED = { maxUnavailable: 6, probe: { endpoint: "probe" } };

test.each(["Serial", "Parallel"])("of two that reserve at one instant, exactly one passes (%s)", (pacing) => {
  for (const seed of range(20)) {
    using story = script({ seed, budget: { maxUnavailable: 1, pacing }, hopMs: 20 });
    const answers = [story.a.send("db-0"), story.b.send("db-0")];
    story.run(2_000);
    expect(answers.filter(({ allowed }) => allowed)).toHaveLength(1);
  }
});

test("a delete that commits at the last moment, unseen by any cache, is still counted when its bound passes", () => {
  using story = script({ stopMs: () => 50_000 });
  const { a, b, run } = story;
  expect(a.ask("db-0", { commitShare: 0.99 }).allowed).toBe(true);
  run(31_500);
  a.replicas[0].checkFreshness();
  run(1_400);
  a.replicas[0].checkFreshness();
  run(10);
  a.replicas[0].streams.pods.stall(20_000);
  run(7_200);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Reserved"));
});

test("a second review's reservation lasts for the API server's bound from that review", () => {
  using story = script();
  const { a, b, run } = story;
  a.ask("db-0", NEVER);
  run(4_900);
  expect(a.ask("db-0", NEVER).reason).toBe("WithinBudget");
  run(37_000);
  expect(b.ask("db-0").reason).toBe("NoRoom");
  run(3_000);
  expect(b.ask("db-0").allowed).toBe(true);
});

test("a count that grows older than 10 s while the probe is asked approves nothing", () => {
  using story = script({ budget: PROBED, probeMs: 1_900, linkMs: 400, timeoutMs: 9_000 });
  const { a, run, world } = story;
  a.replicas[0].checkFreshness();
  run(10);
  a.replicas[0].streams.pods.stall(30_000);
  run(7_800);
  const [askedAt, answer] = [story.now(), a.ask("db-0")];
  // It starts over, and now reads live.
  expect([answer.allowed, world.truth.probeConsents.length, answer.at - askedAt > 5_000]).toEqual([true, 2, true]);
});

test("a pod that stands for itself stays expected once it has gone", () => {
  using story = script({ workload: { kind: "Job" }, excuses: ["its pod is a Job's, whose size is not modelled"] });
  expect(story.a.ask("db-0").allowed).toBe(true);
  story.run(60_000);
  expect(story.b.ask("db-0")).toMatchObject(saying("NoRoom", "5 healthy of 6"));
});

test("an owner that cannot be read is not taken for gone", () => {
  using story = script({ workload: { kind: "Scaled" } });
  const { a, b, run } = story;
  a.edit("db-0", { ready: false });
  a.cluster.unreadable = (what) => what === "owner";
  run(6_000);
  expect(a.ask("db-1")).toMatchObject(saying("ApiUnavailable", "owner cannot be read"));
  expect(b.ask("db-1")).toMatchObject(saying("PeerUnreachable", "owner cannot be read"));
});

test("a pod that is copied to another namespace says nothing about its owner in this one", () => {
  using story = script({ workload: { kind: "Scaled" } });
  const { a, b, run } = story;
  a.edit("db-0", { ready: false });
  for (const _ of range(12)) {
    story.world.scheduler.advance(450);
    a.replicas[0].checkFreshness();
    a.replicas[0].countCopy(a.pod("db-1"), a.budgets.get("db"));
  }
  run(10);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "5 healthy of 6"));
});

test("the pods of an owner that is being deleted may go, and make no room for any other", () => {
  using story = script({ excuses: ["its owner was deleted"] });
  const { a, b, run } = story;
  a.db.deleteOwner(1e9);
  run(11_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "3 healthy of 3"));
  run(6_000);
  expect(b.ask("db-1").reason).toBe("NoRoom");
  expect(range(3).map((ordinal) => a.ask(`db-${ordinal}`).reason)).toEqual(Array(3).fill("OwnerDeleted"));
});

test("a request that waits is judged by the budget and the pod as they are when its turn comes", () => {
  using story = script({ budget: { maxUnavailable: 5 }, workload: { size: 5 }, timeoutMs: 29_000 });
  const { a, run, world } = story;
  const answers = range(5).map((ordinal) => a.send(`db-${ordinal}`));
  run(1_000);
  world.setBudget("db", { maxUnavailable: 2 });
  a.edit("db-1", { marks: { "pre-activity.xpdb.form3.tech/x": "" } });
  run(30_000);
  expect(answers[1].reason).toBe("PreActivity");
  expect(answers.map(({ reason }) => reason).sort()).toEqual([
    "NoRoom",
    "NoRoom",
    "PreActivity",
    "WithinBudget",
    "WithinBudget",
  ]);
});

test("a pod that waits is read again, even if no watch tells of its change", () => {
  using story = script({ budget: { maxUnavailable: 5 }, timeoutMs: 29_000 });
  const { a, run } = story;
  a.ask("db-0");
  const waiting = a.send("db-1");
  run(100);
  a.replicas[0].streams.pods.stall(30_000);
  a.edit("db-1", { marks: { "pre-activity.xpdb.form3.tech/x": "" } });
  run(6_000);
  expect(waiting.reason).toBe("PreActivity");
});

test("under --dry-run, a pod that cannot be read is reserved by its name", () => {
  using story = script({ clusters: [{ neverRefuse: true }, {}], excuses: ["the guard has --dry-run"] });
  const { a, b, run } = story;
  a.cluster.unreadable = (what) => what === "db-0";
  expect(a.ask("db-0", NEVER).reason).toBe("NotEnforced");
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Reserved"));
  run(60_000);
  expect(b.ask("db-0").allowed).toBe(true);
});

test("a pod that goes without a count is reserved when the budgets cannot be listed", () => {
  using story = script({ excuses: ["its pod was preempted"] });
  const { a, b, run } = story;
  a.edit("db-0", { disruptedBy: "PreemptionByScheduler" });
  a.replicas[0].streams.budgets.stall(60_000);
  run(9_000);
  a.cluster.unreadable = (what) => what === "budgets";
  expect(a.ask("db-0", { ...NEVER, action: "delete" }).reason).toBe("Involuntary");
  a.cluster.unreadable = undefined;
  a.edit("db-0", { disruptedBy: undefined });
  run(100);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Reserved"));
});

test("a pod that goes while the Lease is unreadable is stored at once, and does not prolong the wait", () => {
  using story = script({
    clusters: [{ replicas: 2 }, {}],
    budget: { maxUnavailable: 2, pacing: "Parallel" },
    excuses: ["its pod had the override"],
  });
  const { a, b, run, world } = story;
  a.ask("db-2");
  void a.damageLease();
  run(70_000);
  a.edit("db-0", OVERRIDE);
  expect(a.ask("db-0", { ...NEVER, slot: 0 }).reason).toBe("Override");
  world.kill(a.cluster, 0);
  run(6_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Reserved"));
});

test.each(["Serial", "Parallel"])(
  "an x-pdb that is listed twice counts once, however slow the counts (%s)",
  (pacing) => {
    for (const seed of range(10)) {
      const clusters = [{}, { isGoOriginal: true }];
      using story = script({
        seed,
        clusters,
        listedAgain: [1],
        budget: { minAvailable: 6, pacing },
        hopMs: 30,
        timeoutMs: 9_000,
      });
      expect(story.a.ask("db-0")).toMatchObject(saying("NoRoom", "6 healthy of 6"));
    }
  },
);

test("x-pdb's lock stops our reservation, and our reservation shows in x-pdb's count", () => {
  using story = script({ clusters: [{}, { isGoOriginal: true }], budget: PARALLEL, excuses: ["x-pdb gave it"] });
  const { a, b, run } = story;
  expect(b.ask("db-0", NEVER).allowed).toBe(true);
  expect(a.ask("db-0").reason).toBe("LockHeld");
  run(6_000);
  expect(a.ask("db-0", NEVER).allowed).toBe(true);
  expect(b.ask("db-0").allowed).toBe(false);
});

test("the pause after an approval starts again with a repeat, and with a slow probe's answer", () => {
  using story = script({ budget: PROBED, probeMs: 1_500, timeoutMs: 29_000 });
  const { a, b, run } = story;
  const first = a.ask("db-0", NEVER);
  const second = b.ask("db-0", NEVER);
  expect(second.at - first.at).toBeGreaterThan(6_400);
  run(3_000);
  const [repeat, third] = [b.ask("db-0"), a.ask("db-1")];
  expect([repeat.reason, third.at - repeat.at > 6_400]).toEqual(["WithinBudget", true]);
});

test("two replicas that review one pod at once still take the peers' locks", () => {
  for (const seed of range(20)) {
    using story = script({
      seed,
      clusters: [{ replicas: 2 }, { replicas: 2 }],
      budget: { maxUnavailable: 6 },
      hopMs: 10,
    });
    const answers = [story.a, story.b].map((cluster) =>
      range(2).map((slot) => cluster.send("db-0", { ...NEVER, slot })),
    );
    story.run(2_000);
    expect(answers.filter((pair) => pair.some(({ allowed }) => allowed))).toHaveLength(1);
  }
});

test("a pod that restarts in place is down until its containers have restarted and it is Ready", () => {
  using story = script({ stopMs: () => 100_000, budget: PARALLEL });
  const { a, b, run } = story;
  expect(a.ask("db-0", { action: "restart" }).allowed).toBe(true);
  run(90_000);
  a.restart();
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Restarting"));
  run(11_000);
  a.recover();
  run(100);
  expect(b.ask("db-0").allowed).toBe(true);
});

test("a cluster that lists itself does not count its pods twice", () => {
  using story = script({ listedAgain: [0], budget: { minAvailable: 6, pacing: "Parallel" } });
  expect(story.a.ask("db-0")).toMatchObject(saying("NoRoom", "6 healthy of 6"));
});

test("CountAsDown does not decide a limit that depends on the silent cluster's size", () => {
  using story = script({ budget: { ...PARALLEL, unreachablePeerPolicy: "CountAsDown" } });
  story.world.partitions.add("a>b");
  expect(story.a.ask("db-0")).toMatchObject(saying("PeerUnreachable", "needs an integer minAvailable"));
});

test("a reservation outlives a Lease that is deleted by hand", () => {
  using story = script({ budget: PARALLEL });
  const { a, b, run } = story;
  expect(a.ask("db-0", NEVER).allowed).toBe(true);
  run(1_000);
  void a.deleteLease();
  run(1_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Reserved"));
});

test("an Unlock from the cluster itself leaves the lock of an approved pod alone", () => {
  using story = script({ budget: { maxUnavailable: 3 } });
  const { a, run } = story;
  const [{ table, service }, budget] = [a.replicas[0], a.budgets.get("db")];
  expect(a.ask("db-0").allowed).toBe(true);
  const { holder } = table.peek(budget).lock;
  void service.unlock(budget, holder, { signal: new AbortController().signal });
  run(100);
  expect(table.peek(budget).lock).toMatchObject({ holder });
});

test.each([
  ["one of ours", {}],
  ["x-pdb", { isGoOriginal: true }],
])("a replica that has not heard of its sibling's reservation still shows it to %s", (_, asker) => {
  using story = script({ clusters: [{ replicas: 2 }, asker], budget: PARALLEL });
  const { a, b, world } = story;
  a.replicas[1].streams.leases.stall(30_000);
  expect(a.ask("db-0", { ...NEVER, slot: 0 }).allowed).toBe(true);
  world.kill(a.cluster, 0);
  expect(b.ask("db-0").allowed).toBe(false);
});
