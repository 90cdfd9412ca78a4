import { expect, test } from "bun:test";
import { range } from "../support/basics.js";
import { byHand, DB } from "./by-hand.js";
import { saying, script } from "./script.js";

const COLLECTOR = { action: "delete", user: "system:serviceaccount:kube-system:generic-garbage-collector" };
const HOLD = { deletedOwnerPolicy: "Hold", pacing: "Parallel" };
const LIMITS = [{ minAvailable: 8 }, { maxUnavailable: 1 }];

test.each(["delete", "collection-delete"])(
  "under deletePolicy: Allow a %s passes and is reserved, and an eviction is judged",
  (action) => {
    using story = script({
      budget: { maxUnavailable: 1, deletePolicy: "Allow" },
      excuses: ["its budget lets deletes pass"],
    });
    const { a, b } = story;
    for (const name of ["db-0", "db-1"]) expect(a.ask(name, { action, commitShare: 0.5 }).reason).toBe("DeleteAllowed");
    expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Reserved, db-1 in a is Reserved"));
    expect(b.ask("db-0", { action: "restart" }).reason).toBe("NoRoom");
  },
);

/** Each makes the owner of one cluster's three pods. */
const OWNERS = {
  StatefulSet: (each) => each.owner("StatefulSet", "db", { scale: 3, labels: DB }),
  Deployment(each) {
    const controller = each.owner("Deployment", "db", { scale: 3, labels: DB });
    return each.owner("ReplicaSet", `db-${controller.uid}`, { scale: 3, labels: DB, controller });
  },
  "a custom resource": (each) => each.owner("Quorum", "db", { scale: 3 }),
  "an owner with no scale": (each) => each.owner("PodSet", "db"),
};
const CASES = Object.keys(OWNERS).flatMap((kind) => LIMITS.map((limit) => [kind, limit]));

function pruned(kind, spec) {
  const fleet = byHand((each) => each.pods("db", 3, OWNERS[kind](each)), { budget: { ...HOLD, ...spec } });
  for (const { cluster } of fleet.all) for (const owner of [...cluster.owners.values()]) cluster.removeOwner(owner);
  fleet.run(100);
  return fleet;
}

test.each(CASES)(
  "when %s is deleted everywhere under %j, 8 of 9 pods stay until the forgetting time",
  (kind, limit) => {
    const { a, all, drain, run } = pruned(kind, { ...limit, forgetMissingAfterSeconds: 300 });
    expect(drain("db", all, COLLECTOR)).toBe(1);
    run(130_000);
    a.restart();
    run(5_000);
    expect(drain("db", all, COLLECTOR)).toBe(0);
    expect(a.status().conditions.find(({ type }) => type === "OwnerDeleted").message).toContain(
      "2 pods in a, 3 pods in b",
    );
    run(300_000);
    expect(drain("db", all, COLLECTOR)).toBe(8);
    run(700_000);
    expect(all.flatMap((each) => each.records())).toEqual([]);
  },
);

test.each(CASES)(
  "when %s is made again under %j, it takes the members over, one pod at a time and with no time limit",
  (kind, limit) => {
    const { all, run } = pruned(kind, { ...limit, forgetMissingAfterSeconds: 60 });
    const owners = all.map(OWNERS[kind]);
    run(120_000);
    const isOld = (each, name) => each.cluster.pods.get(name).owner.uid !== owners[all.indexOf(each)].uid;
    for (const _ of range(9)) {
      const old = all.flatMap((each) =>
        each
          .names()
          .filter((name) => isOld(each, name))
          .sort()
          .map((name) => [each, name]),
      );
      const passed = old.filter(([each, name]) => each.ask(name, COLLECTOR).allowed);
      expect(passed.length).toBe(1);
      run(100);
      const [[each, name]] = passed;
      each.pod(name, owners[all.indexOf(each)]);
      run(60_000);
    }
    expect(all[0].status()).toMatchObject({ expectedPods: 9, currentHealthy: 9, conditions: [{ status: "True" }] });
  },
);

test.each(Object.keys(OWNERS).flatMap((kind) => [2, 3].map((times) => [kind, times])))(
  "when %s is deleted %d times, the forgetting time runs from the last",
  (kind, times) => {
    const { all, drain, run } = pruned(kind, { minAvailable: 9, forgetMissingAfterSeconds: 100 });
    for (const _ of range(times - 1)) {
      run(80_000);
      all.forEach(OWNERS[kind]);
      run(10_000);
      for (const { cluster } of all) for (const owner of [...cluster.owners.values()]) cluster.removeOwner(owner);
    }
    run(80_000);
    expect(drain("db", all, COLLECTOR)).toBe(0);
    run(30_000);
    expect(drain("db", all, COLLECTOR)).toBe(9);
  },
);

test("a cluster whose last held pod has gone still expects it", () => {
  const { a, b, run } = byHand((each) => each.pod("db-0", each.owner("PodSet", "db")), {
    budget: { ...HOLD, maxUnavailable: 1 },
  });
  a.cluster.removeOwner(a.cluster.owners.get("db"));
  expect(a.ask("db-0", COLLECTOR).allowed).toBe(true);
  run(200_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Missing"));
});

test("an owner that we may not read is held from when the garbage collector comes for its pods", () => {
  const budget = { ...HOLD, maxUnavailable: 0, forgetMissingAfterSeconds: 60 };
  // Such an owner seems to be there for ever.
  const { a, run } = byHand((each) => each.pods("db", 2, each.owner("PodSet", "db")), { budget });
  expect(a.ask("db-0", COLLECTOR).reason).toBe("NoRoom");
  run(61_000);
  expect(a.ask("db-0", COLLECTOR).reason).toBe("OwnerDeleted");
});

test.each([
  ["Release", "Hold"],
  ["Hold", "Release"],
])("a change from %s to %s forgets no missing member", (from, to) => {
  const budget = { maxUnavailable: 1, deletedOwnerPolicy: from };
  const { a, b, all, run } = byHand((each) => each.pods("db", 3, each.owner("PodSet", "db")), { budget });
  a.remove("db-0");
  run(5_000);
  for (const each of all) each.setBudget("db", { ...budget, deletedOwnerPolicy: to });
  run(100_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Missing"));
});

test("a budget of no evictions that allows deletes is meant so, and gets no warning", () => {
  using story = script({ budget: { maxUnavailable: 0, deletePolicy: "Allow" } });
  expect(story.a.status().conditions).toMatchObject([{ reason: "InsufficientPods" }]);
});

test("a deleted StatefulSet's pods go in the order in which a new one makes them", () => {
  const { a } = pruned("StatefulSet", { minAvailable: 8 });
  expect(a.ask("db-2", COLLECTOR)).toMatchObject(saying("WaitingForTurn", "when db-0 has gone"));
  expect(a.ask("db-0", COLLECTOR).allowed).toBe(true);
});

test("a new StatefulSet is woken through a pod of its own when the name that it needs is free", () => {
  const { a, world, run } = pruned("StatefulSet", { minAvailable: 8 });
  const owner = OWNERS.StatefulSet(a);
  a.ask("db-0", COLLECTOR);
  run(1_000);
  a.pod("db-0", owner);
  run(1_000);
  expect([a.ask("db-1", { ...COLLECTOR, commitShare: 0.2 }).allowed, world.wakes]).toEqual([true, 0]);
  run(5_000);
  expect(world.wakes).toBe(0);
  run(3_000);
  expect(world.transcript()).toContain("wakes the controller of db-0");
});

test("only the garbage collector is told when to come back, and for only a few pods at a time", () => {
  const { a, run } = byHand((each) => each.pods("db", 8, each.owner("PodSet", "db")), {
    budget: { ...HOLD, maxUnavailable: 0 },
  });
  a.cluster.removeOwner(a.cluster.owners.get("db"));
  run(100);
  expect(a.ask("db-0", { action: "delete" })).toMatchObject({ reason: "NoRoom", retryAfterSeconds: undefined });
  expect(a.names().filter((name) => a.ask(name, COLLECTOR).retryAfterSeconds).length).toBe(5);
  run(6_000);
  expect(a.ask("db-7", COLLECTOR).retryAfterSeconds).toBe(2);
});

test("pods that their owner leaves running stay its members", () => {
  const { a, b, all, run } = pruned("StatefulSet", { maxUnavailable: 1 });
  for (const each of all) for (const name of each.names()) each.edit(name, { owner: undefined });
  run(5_000);
  expect(a.ask("db-1")).toMatchObject(saying("WithinBudget", "9 healthy of 9"));
  run(5_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "8 healthy of 9"));
  run(200_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-1 in a is Missing"));
});

test("deleting the namespace or the budget lets held pods go", () => {
  const { a, b, drain, run } = pruned("StatefulSet", { minAvailable: 9 });
  a.cluster.isNamespaceDeleted = true;
  b.setBudget("db", undefined);
  run(100);
  expect(drain("db", [a, b], COLLECTOR)).toBe(6);
});

test("a budget that releases a pod does not lift another that holds it", () => {
  const { a, run } = pruned("StatefulSet", { minAvailable: 9 });
  a.setBudget("another", { maxUnavailable: 0 });
  run(100);
  expect(a.ask("db-0", COLLECTOR)).toMatchObject(saying("NoRoom", "shop/db"));
  a.setBudget("db", { ...HOLD, minAvailable: 8 });
  run(100);
  expect(a.ask("db-0", COLLECTOR).allowed).toBe(true);
});

test("x-pdb would stop expecting a deleted owner's pods, so only a whole-number minAvailable can hold beside it", () => {
  using story = script({ clusters: [{}, { isGoOriginal: true }], budget: { ...HOLD, maxUnavailable: 1 } });
  const { a, world, run } = story;
  expect(a.ask("db-0")).toMatchObject(saying("PeerTooOld", "deletedOwnerPolicy"));
  world.setBudget("db", { ...HOLD, minAvailable: 5 });
  run(9_000);
  expect(a.condition("PeerTooOld")).toMatchObject({ reason: "FieldIgnored" });
  expect(a.ask("db-0").allowed).toBe(true);
});
