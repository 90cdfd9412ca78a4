// A way out is for when something is broken, so each is tried with each thing broken.
import { expect, test } from "bun:test";
import { byHand, UNREADY } from "./by-hand.js";
import { NEVER, OVERRIDE, saying, script } from "./script.js";

const NO_ROOM = { maxUnavailable: 0 };
const WAYS_OUT = {
  "allow-disruption": { pod: OVERRIDE, reason: "Override" },
  suspend: { spec: { suspend: true }, reason: "Suspended" },
  "enforcement: Warn": { spec: { enforcement: "Warn" }, reason: "NotEnforced" },
  "deletePolicy: Allow": { spec: { deletePolicy: "Allow" }, action: "delete", reason: "DeleteAllowed" },
  "--dry-run": { guard: { neverRefuse: true }, reason: "NotEnforced" },
  AlwaysAllow: { spec: { unhealthyPodEvictionPolicy: "AlwaysAllow" }, pod: UNREADY, reason: "UnhealthyPod" },
};

const failReads = (cluster, kind, how = true) => {
  cluster.unreadable = (what) => what === kind && how;
};
const TROUBLES = {
  "the pod's owner cannot be read": ({ a }) => failReads(a.cluster, "owner"),
  "the guard may not read the pod's owner": ({ a }) => failReads(a.cluster, "owner", "forbidden"),
  "no Lease can be written": ({ a }) => Object.assign(a.cluster, { leasesFail: true }),
  "the Lease is damaged": ({ a }) => void a.cluster.damageLease(),
  "the peer is down": ({ b, world }) => world.kill(b.cluster, 0),
  "the budget is invalid": ({ a }, spec) => a.setBudget("db", { ...spec, windows: [{ start: "soon" }] }),
};

const CASES = Object.keys(WAYS_OUT).flatMap((way) => Object.keys(TROUBLES).map((trouble) => [way, trouble]));

test.each(CASES)("%s lets a pod go while %s", (way, trouble) => {
  const { spec, pod, action, guard, reason } = WAYS_OUT[way];
  const budget = { ...NO_ROOM, ...spec };
  const story = byHand(() => undefined, { budget, clusters: [{ ...guard }, {}] });
  const { a, run } = story;
  TROUBLES[trouble](story, budget);
  // They come after the trouble, so that nothing about them is stored yet.
  a.pods("db", 3, a.owner("Quorum", "db", { scale: 3 }));
  a.edit("db-0", { ...pod });
  run(6_000);
  expect(a.ask("db-0", { action })).toMatchObject({ allowed: true, reason });
});

test("expectedPods gives room again while the guard may not read the pods' owner", () => {
  const { a, all, run } = byHand(() => undefined);
  failReads(a.cluster, "owner", "forbidden");
  for (const each of all) each.pods("db", 3, each.owner("Quorum", "db", { scale: 3 }));
  run(6_000);
  expect(a.ask("db-0").reason).toBe("MissingPermission");
  a.setBudget("db", { maxUnavailable: 1, expectedPods: 3 });
  run(6_000);
  expect(a.ask("db-0").reason).toBe("WithinBudget");
});

test("allow-disruption lets a pod go while the budgets cannot be read, and its neighbour is refused", () => {
  const { a, run } = byHand((each) => each.pods("db", 3, each.owner("Quorum", "db", { scale: 3 })));
  a.edit("db-0", OVERRIDE);
  a.cluster.replicas[0].streams.budgets.stall(60_000);
  run(12_000);
  failReads(a.cluster, "budgets");
  expect([a.ask("db-0").reason, a.ask("db-1").reason]).toEqual(["Override", "ApiUnavailable"]);
});

test.each([
  ["allow-disruption", "its pod had the override"],
  ["suspend", "its budget was suspended or only warned"],
  ["deletePolicy: Allow", "its budget lets deletes pass"],
])("a pod that goes by %s while no Lease can be written is reserved as soon as one can be", (way, excuse) => {
  const { spec, pod, action, reason } = WAYS_OUT[way];
  using story = script({ clusters: [{ replicas: 2 }, {}], excuses: [excuse] });
  const { a, b, run, world } = story;
  a.setBudget("db", { maxUnavailable: 1, ...spec });
  a.edit("db-1", { ...pod });
  run(100);
  a.cluster.leasesFail = true;
  expect(a.ask("db-1", { ...NEVER, action, slot: 0 }).reason).toBe(reason);
  a.cluster.leasesFail = false;
  run(5_000);
  world.kill(a.cluster, 0);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "(db-1 in a is Reserved)"));
});
