import { expect, test } from "bun:test";
import { range } from "../support/basics.js";
import { NEVER, saying, script } from "./script.js";

test("an unused approval expires on time while another budget keeps the Lease changing", () => {
  using story = script({ startMs: () => 100, excuses: ["no budget covered its pod all along"] });
  const { a, b, run, world } = story;
  world.addApp("web", () => ({ size: 3 }));
  world.setBudget("web", { maxUnavailable: 6, pacing: "Parallel" });
  a.ask("db-0", NEVER);
  for (const step of range(103)) {
    a.send(`web-${step % 3}`);
    run(400);
  }
  expect(b.ask("db-0").allowed).toBe(true);
});

test("a pod that cannot be read keeps its own reservation, and no other", () => {
  using story = script({ budget: { maxUnavailable: 2, pacing: "Parallel" } });
  const { a, b, run } = story;
  for (const name of ["db-0", "db-1"]) a.ask(name, NEVER);
  a.cluster.unreadable = (what) => what === "db-0";
  run(41_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "5 healthy of 6"));
});

function expectRefusalsToLeaveNothing({ a, b, run }) {
  b.edit("db-0", { ready: false });
  run(100);
  for (const _ of range(2)) expect(a.ask("db-0").reason).toBe("NoRoom");
  b.recover();
  run(5_000);
  expect(a.ask("db-0").allowed).toBe(true);
}

test("a refusal does not cause the next one over a link with a 600 ms round trip", () => {
  using story = script({ linkMs: 300 });
  expectRefusalsToLeaveNothing(story);
});

test("nor does it with a 500 ms probe beside a silent peer", () => {
  const budget = { minAvailable: 5, unreachablePeerPolicy: "CountAsDown", probe: { endpoint: "probe" } };
  using story = script({ clusters: [{}, {}, {}], budget, probeMs: 500 });
  story.world.partitions.add("a>c");
  expectRefusalsToLeaveNothing(story);
});

test("a slow probe that has been removed does not keep a request from waiting out a lock", () => {
  using story = script({ budget: { maxUnavailable: 3, probe: { endpoint: "probe" } }, probeMs: 1_400 });
  const { a, run, world } = story;
  expect(a.ask("db-0", { timeoutMs: 8_000 }).allowed).toBe(true);
  world.setBudget("db", { maxUnavailable: 3 });
  run(4_000);
  expect(a.ask("db-1")).toMatchObject(saying("WithinBudget"));
});

test("nor does a link that was slow minutes ago", () => {
  using story = script({ budget: { maxUnavailable: 3 }, linkMs: 500 });
  const { a, b, run, world } = story;
  expect(a.ask("db-0", { timeoutMs: 8_000 }).allowed).toBe(true);
  world.linkMs = 0;
  run(120_000);
  expect(b.ask("db-0").allowed).toBe(true);
  run(4_600);
  expect(a.ask("db-1")).toMatchObject(saying("WithinBudget"));
});

test("a restart whose pod is replaced while it is decided leaves no reservation on the successor", () => {
  using story = script({
    budget: { maxUnavailable: 1, pacing: "Parallel" },
    linkMs: 100,
    startMs: () => 3_000,
    excuses: ["its pod had been replaced"],
  });
  const { a, b, run } = story;
  const restart = a.send("db-0", { action: "restart" });
  run(20);
  a.db.commitDelete(a.pod("db-0"));
  run(60_000);
  expect(restart.reason).toBe("PodNotFound");
  expect(b.ask("db-0").allowed).toBe(true);
});

test("with a request every 150 ms and a 100 ms round trip, one passes for each lock", () => {
  using story = script({ budget: { maxUnavailable: 99 }, workload: { size: 40 }, linkMs: 50, startMs: () => 100 });
  const answers = range(800).map((step) => {
    story.run(150);
    return story.a.send(`db-${step % 40}`);
  });
  expect(answers.filter(({ reason }) => reason === "WithinBudget").length).toBeGreaterThanOrEqual(23);
});

test("a client that hangs up fails nobody else in its batch", () => {
  using story = script({ budget: { maxUnavailable: 4, pacing: "Parallel" }, workload: { size: 4 }, linkMs: 50 });
  const { a, run } = story;
  const hangUp = new AbortController();
  const answers = range(3).map((ordinal) => a.send(`db-${ordinal}`));
  run(10);
  const leaver = a.send("db-3", { signal: hangUp.signal });
  run(150);
  hangUp.abort();
  run(2_000);
  expect([...answers, leaver].map(({ allowed }) => allowed)).toEqual([true, true, true, false]);
});

test("with a peer dead a surplus is still not paced, and the queue does not spin", () => {
  using story = script({
    clusters: [{}, {}, {}],
    budget: { minAvailable: 1, unreachablePeerPolicy: "CountAsDown" },
    workload: { size: 5 },
  });
  const { a, c, run, world } = story;
  world.kill(c.cluster, 0);
  a.db.scale(1);
  a.ask("db-4");
  run(4_000);
  const writes = a.leaseWrites;
  const answers = range(3).map((ordinal) => a.send(`db-${ordinal + 1}`));
  run(2_000);
  expect(answers.filter(({ allowed }) => allowed)).toHaveLength(3);
  expect(a.leaseWrites - writes).toBeLessThanOrEqual(2 * 3);
});

test("an integer minAvailable decides although no cluster may read the owner", () => {
  using story = script({ budget: { minAvailable: 5 }, workload: { kind: "Scaled" } });
  const { a, b, run } = story;
  for (const { cluster } of [a, b]) cluster.unreadable = (what) => what === "owner" && "forbidden";
  run(6_000);
  expect(a.ask("db-0")).toMatchObject(saying("WithinBudget", "3 of an unknown number"));
  expect(b.ask("db-0").reason).toBe("NoRoom");
});

test("a pod that goes while its owner cannot be read is expected once", () => {
  using story = script({
    workload: { kind: "Scaled" },
    startMs: () => 100,
    excuses: ["its budget was suspended or only warned"],
  });
  const { a, b, run } = story;
  a.setBudget("db", { maxUnavailable: 1, suspend: true });
  a.cluster.unreadable = (what) => what === "owner";
  run(6_000);
  expect(a.ask("db-0").reason).toBe("Suspended");
  a.cluster.unreadable = undefined;
  run(1_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "6 healthy of 6"));
});

test("a flood of deletes under a Warn budget stays visible, and leaves the Lease to the enforced ones", () => {
  using story = script({ excuses: ["its pod is a Job's, whose size is not modelled"] });
  const { a, b, run, world } = story;
  world.addApp("jobs", ({ name }) => ({
    kind: "Job",
    size: name === "a" ? 150 : 1,
    labels: { bulk: "x".repeat(2_000) },
  }));
  a.setBudget("jobs", { minAvailable: 0, enforcement: "Warn", pacing: "Parallel" });
  b.setBudget("jobs", { minAvailable: 1 });
  run(100);
  for (const ordinal of range(150)) expect(a.ask(`jobs-${ordinal}`, { ...NEVER, action: "delete" }).allowed).toBe(true);
  expect(a.ask("db-0").reason).toBe("WithinBudget");
  expect(b.ask("jobs-0")).toMatchObject(saying("NoRoom", "a: 0 of 150"));
  run(60_000);
  expect(b.ask("jobs-0").allowed).toBe(true);
});

test("deleting an unreadable Lease neither shortens the wait nor starts it again", () => {
  using story = script({ budget: { maxUnavailable: 2 } });
  const { a, run } = story;
  a.ask("db-0");
  void a.damageLease();
  run(60_000);
  void a.deleteLease();
  run(10_000);
  expect(a.ask("db-1").reason).toBe("LeaseUnreadable");
  run(6_000);
  expect(a.ask("db-1").allowed).toBe(true);
});

test("an x-pdb that is listed twice is never taken for two clusters, of which a peer lacks one", () => {
  using story = script({
    clusters: [{}, { isGoOriginal: true }, {}],
    listedAgain: [1],
    budget: { maxUnavailable: 0 },
    hopMs: 10,
  });
  // Either endpoint may win each test for duplicates, and that is repeated every minute.
  for (const _ of range(30)) {
    story.run(20_000);
    expect([story.c.ask("db-0").reason, story.a.ask("db-0").reason]).toEqual(["NoRoom", "NoRoom"]);
  }
});

test("over a slow link and with a short timeout, the losers of a collision do not spoil the winner's count", () => {
  const hasWinner = (seed) => {
    const clusters = Array(3).fill({ replicas: 2 });
    using story = script({ seed, clusters, budget: { maxUnavailable: 3, pacing: "Parallel" }, hopMs: 20, linkMs: 150 });
    const answers = range(7).map((index) => [story.a, story.b, story.c][index % 3].send(`db-${Math.floor(index / 3)}`));
    story.run(2_000);
    return answers.some(({ allowed }) => allowed);
  };
  expect(range(40).filter(hasWinner).length).toBeGreaterThanOrEqual(38);
});

test("an approval that took the last room does not cost a later one a round of calls", () => {
  using story = script({ linkMs: 20 });
  const { a, run, now } = story;
  function timeOf(name) {
    const began = now();
    expect(a.ask(name).reason).toBe("WithinBudget");
    return now() - began;
  }
  const first = timeOf("db-0");
  run(10_000);
  a.recover();
  run(10_000);
  expect(timeOf("db-1")).toBeLessThan(first + 20);
});
