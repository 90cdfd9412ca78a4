import { expect, test } from "bun:test";
import { parseSelector } from "../../src/core/model/selector.js";
import { range } from "../support/basics.js";
import { byHand, DB, PENDING, UNREADY } from "./by-hand.js";
import { OVERRIDE, saying } from "./script.js";

const DELETE = { action: "delete", user: "controller" };
const statefulSet = (size) => (here) =>
  here.pods("db", size, here.owner("StatefulSet", "db", { scale: size, labels: DB }));

function replicaSets(here, top, sizes, labelsOf = () => DB) {
  for (const [revision, [name, scale]] of Object.entries(sizes).entries()) {
    const labels = labelsOf(name);
    here.pods(name, scale, here.owner("ReplicaSet", name, { scale, labels, revision, controller: top }), labels);
  }
}
const blueGreen = (labelsOf) => (here) =>
  replicaSets(here, here.owner("Quorum", "rollout", { scale: 3 }), { blue: 3, green: 3 }, labelsOf);

test.each([
  [{ maxUnavailable: 1 }, "blue", 1],
  [{ maxUnavailable: 1 }, "green", 1],
  [{ maxUnavailable: "20%" }, "blue", 2],
  [{ minAvailable: "80%" }, "blue", 1],
  [{ minAvailable: 14 }, "blue", 4],
])("a blue-green rollout is paused at its preview: under %j, of the %s pods %d go", (budget, colour, gone) => {
  expect(byHand(blueGreen(), { budget }).drain(colour)).toBe(gone);
});

test("a preview that starts makes up for no serving pod that is down", () => {
  const { a, b, run } = byHand((here) => replicaSets(here, here.owner("Quorum", "rollout", { scale: 3 }), { blue: 3 }));
  expect(a.ask("blue-0").allowed).toBe(true);
  const controller = a.cluster.owners.get("rollout");
  a.pods("green", 3, a.owner("ReplicaSet", "green", { scale: 3, labels: DB, revision: 1, controller }));
  run(11_000);
  expect(b.ask("blue-0")).toMatchObject(saying("NoRoom", "a: 5 of 6"));
});

test.each([["shard"], ["colour"]])(
  "when a blue-green rollout under groupBy %s switches over, all the blue pods go at once",
  (key) => {
    const labelsOf = (colour) => ({ ...DB, colour });
    const { all, a, run } = byHand(blueGreen(labelsOf), { budget: { maxUnavailable: 1, groupBy: [key] } });
    for (const here of all) here.owner("ReplicaSet", "blue", { scale: 0, labels: undefined });
    const reasons = all.flatMap((here) => here.names("blue").map((name) => here.ask(name, DELETE).reason));
    expect(reasons).toEqual(Array(9).fill("Surplus"));
    run(9_000);
    expect(a.status()).toMatchObject({ expectedPods: 9, currentHealthy: 9, groups: { withoutRoom: 0 } });
  },
);

test("the old half of a rollout goes although it is broken in every cluster", () => {
  const { all, drain, run } = byHand(blueGreen());
  for (const here of all) {
    for (const name of here.names("blue")) here.edit(name, UNREADY);
    here.owner("ReplicaSet", "blue", { scale: 0, labels: undefined });
  }
  run(100);
  expect(drain("blue", all, DELETE)).toBe(9);
});

test("a surge pod that has never been Ready adds no place, and its old pod needs room until it is", () => {
  const { a, b, run } = byHand((here) =>
    replicaSets(here, here.owner("Deployment", "db", { scale: 3, labels: DB }), { old: 3 }),
  );
  const controller = a.cluster.owners.get("db");
  a.pods("new", 1, a.owner("ReplicaSet", "new", { scale: 1, labels: DB, revision: 1, controller }), DB, PENDING);
  run(100);
  expect(b.ask("old-0")).toMatchObject(saying("WithinBudget", "9 healthy of 9"));
  a.owner("ReplicaSet", "old", { scale: 2 });
  run(6_000);
  expect(a.ask("old-0", DELETE).reason).toBe("NoRoom");
  a.edit("new-0", { ready: true, phase: "Running" });
  run(100);
  expect([a.ask("new-0").reason, a.ask("old-0", DELETE).reason, a.ask("old-1", DELETE).reason]).toEqual([
    "NoRoom",
    "Surplus",
    "NoRoom",
  ]);
});

test("pods that name a Deployment directly are not counted by its scale", () => {
  const { drain } = byHand((here) => {
    const deployment = here.owner("Deployment", "flink", { scale: 1, labels: DB });
    replicaSets(here, deployment, { manager: 1 });
    here.pods("task", 4, deployment);
  });
  expect(drain("task")).toBe(1);
});

test("nor are pods that a custom scale's selector leaves out", () => {
  const { drain } = byHand((here) => {
    const owner = here.owner("Quorum", "db", {
      scale: 1,
      scaleSelector: parseSelector({ matchLabels: { role: "head" } }),
    });
    here.pod("head", owner, { ...DB, role: "head" });
    here.pods("worker", 3, owner);
  });
  expect(drain("worker")).toBe(1);
});

test("a Job with a database's labels makes no room for it, and takes none", () => {
  const setUp = (here) => {
    statefulSet(1)(here);
    here.pod("snapshot", here.owner("Job", "snapshot", { stillNeeds: 1 }));
  };
  expect(byHand(setUp, { budget: { minAvailable: "51%" } }).drain("db")).toBe(1);
  const { a, b, run } = byHand(setUp);
  expect(a.ask("snapshot")).toMatchObject(saying("WithinBudget", "6 healthy of 6"));
  run(9_000);
  expect(b.status()).toMatchObject({ expectedPods: 3, currentHealthy: 3 });
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "3 healthy of 3"));
});

test("a pod with no owner is expected until its reservation ends", () => {
  const { a, b, run } = byHand((here) => here.pods("db", 3));
  expect(a.ask("db-0").allowed).toBe(true);
  run(100_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Gone"));
  run(40_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "8 healthy of 8"));
});

const workers = (here) => here.pods("db", 3, here.owner("Job", "db", { stillNeeds: 3 }));

test("a Job's worker is missed until it is replaced, and no longer", () => {
  const { a, b, run } = byHand(workers);
  expect(a.ask("db-0").allowed).toBe(true);
  run(200_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Missing"));
  a.pod("db-3", a.cluster.owners.get("db"));
  run(100);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "9 healthy of 9"));
  run(6_000);
  b.pod("db-3", b.cluster.owners.get("db"));
  run(100);
  expect(b.ask("db-1")).toMatchObject(saying("WithinBudget", "9 healthy of 9"));
});

test("a Job's place ends when its pod succeeds, even unseen, or when the Job ends", () => {
  const { a, b, c, run } = byHand(workers);
  a.edit("db-0", { phase: "Succeeded", ready: false });
  b.remove("db-0");
  b.owner("Job", "db", { stillNeeds: 2 });
  for (const name of c.names()) c.edit(name, { phase: "Failed", ready: false });
  c.owner("Job", "db", { stillNeeds: 0 });
  run(20_000);
  expect(a.ask("db-1")).toMatchObject(saying("WithinBudget", "4 healthy of 4"));
  expect(c.records()).toEqual([]);
});

test("a slow scale-down makes room for nobody else, and its own pods need none", () => {
  const { a, b, drain, run } = byHand((here) => here.pods("db", 3, here.owner("Quorum", "db", { scale: 3 })));
  a.owner("Quorum", "db", { scale: 1 });
  run(3_600_000);
  expect(drain("db", [b])).toBe(1);
  expect(a.ask("db-2", { action: "restart" }).reason).toBe("NoRoom");
  expect(a.names().map((name) => a.ask(name, DELETE).reason)).toEqual(["Surplus", "Surplus", "NoRoom"]);
});

test("in a StatefulSet's scale-down only the last ordinals are the surplus", () => {
  const { a, b, run } = byHand(statefulSet(3));
  a.owner("StatefulSet", "db", { scale: 2 });
  b.edit("db-0", UNREADY);
  run(100);
  expect([a.ask("db-0").reason, a.ask("db-2").reason]).toEqual(["NoRoom", "Surplus"]);
});

test("a rollout goes on although its members cannot be stored, since a surplus leaves nothing to remember", () => {
  const { a, run } = byHand((here) =>
    replicaSets(here, here.owner("Deployment", "db", { scale: 3, labels: DB }), { old: 3 }),
  );
  a.cluster.unreadable = (what) => what === "pods";
  const controller = a.cluster.owners.get("db");
  a.pods("new", 1, a.owner("ReplicaSet", "new", { scale: 1, labels: DB, revision: 1, controller }));
  a.owner("ReplicaSet", "old", { scale: 2 });
  run(100);
  expect([a.ask("new-0").reason, a.ask("old-0", DELETE).reason]).toEqual(["ApiUnavailable", "Surplus"]);
});

test("a StatefulSet's ordinals begin at ordinals.start", () => {
  const setUp = (here) => here.pod("db-5", here.owner("StatefulSet", "db", { scale: 1, firstOrdinal: 5, labels: DB }));
  expect(byHand(setUp).a.ask("db-5")).toMatchObject(saying("WithinBudget", "3 healthy of 3"));
});

test("a pod that the cache still shows as healthy does not pass as a broken surplus", () => {
  const { a, b, run } = byHand(blueGreen());
  a.owner("ReplicaSet", "blue", { scale: 0 });
  for (const name of b.names()) b.edit(name, UNREADY);
  run(100);
  a.cluster.replicas[0].streams.pods.stall(2_000);
  a.edit("blue-0", UNREADY);
  expect(a.ask("blue-0").reason).toBe("NoRoom");
});

test("where an owner's pods are in several groups, a drain cannot take one for the surplus", () => {
  const setUp = (here) => {
    const owner = here.owner("Quorum", "db", { scale: 2 });
    for (const shard of ["s0", "s1"]) here.pod(shard, owner, { ...DB, shard });
  };
  const { a, b, run } = byHand(setUp, { budget: { maxUnavailable: 1, groupBy: ["shard"] } });
  a.owner("Quorum", "db", { scale: 1 });
  for (const name of b.names()) b.edit(name, UNREADY);
  run(6_000);
  expect([a.ask("s0").reason, a.ask("s1", DELETE).reason]).toEqual(["NoRoom", "Surplus"]);
});

test("a surplus does not wait for the lock that paces another pod, and any other pod does", () => {
  const { a, b, run } = byHand(statefulSet(4), { budget: { maxUnavailable: 3 } });
  a.owner("StatefulSet", "db", { scale: 2 });
  run(100);
  expect(b.ask("db-0").reason).toBe("WithinBudget");
  const reasons = ["db-3", "db-0", "db-2", "db-1"].map((name) => a.ask(name, DELETE).reason);
  expect(reasons).toEqual(["Surplus", "LockHeld", "Surplus", "LockHeld"]);
});

test("a batch of another owner's pods is not planned from a surplus", () => {
  const { a, world, run } = byHand((here) => {
    statefulSet(5)(here);
    here.pods("other", 2, here.owner("StatefulSet", "other", { scale: 2, labels: DB }));
  });
  a.owner("StatefulSet", "db", { scale: 1 });
  run(100);
  expect(a.ask("db-4").reason).toBe("Surplus");
  const reasons = [];
  for (const name of a.names("other"))
    void world.disrupt(a.cluster, a.cluster.pods.get(name)).then(({ reason }) => reasons.push(reason));
  run(2_000);
  expect(reasons).toEqual(["WithinBudget", "NoRoom"]);
});

test("pods beyond expectedPods make no room in another cluster", () => {
  const { a, b, drain, run } = byHand(statefulSet(3));
  a.setBudget("db", { maxUnavailable: 1, expectedPods: 1 });
  run(100);
  expect(drain("db", [b])).toBe(1);
});

const LEADER = { ...DB, leader: "true" };

test.each([
  ["lack the label", DB],
  ["say false", { ...DB, leader: "false" }],
])("when a follower takes over from a lost leader, a follower is missing (followers %s)", (_, follower) => {
  const setUp = (here) => {
    const owner = here.owner("PodSet", "db");
    here.pod("db-0", owner, LEADER);
    for (const name of ["db-1", "db-2"]) here.pod(name, owner, follower);
  };
  const { a, b, run } = byHand(setUp, { budget: { maxUnavailable: 1, groupBy: ["leader"] } });
  a.remove("db-0");
  run(5_000);
  a.edit("db-1", { labels: LEADER });
  run(5_000);
  a.restart();
  run(5_000);
  expect(b.ask("db-1")).toMatchObject(saying("NoRoom", "a: 1 of 2"));
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "3 healthy of 3"));
});

test("a pod whose label is taken to be late also counts in the group without it, before and after it goes", () => {
  const setUp = (here, name) => here.pod("db-0", here.owner("PodSet", "db"), name === "a" ? LEADER : DB);
  const { a, b, c, run } = byHand(setUp, { budget: { maxUnavailable: 1, groupBy: ["leader"] } });
  a.edit("db-0", { labels: DB });
  b.edit("db-0", { labels: LEADER });
  run(100);
  expect(a.ask("db-0")).toMatchObject(saying("WithinBudget", "2 healthy of 2"));
  run(200_000);
  expect(c.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Missing"));
});

test("a pod that loses a label which the selector does not need stays healthy", () => {
  const selector = { matchLabels: DB, matchExpressions: [{ key: "role", operator: "NotIn", values: ["spare"] }] };
  const setUp = (here) => here.pods("db", 3, here.owner("PodSet", "db"), { ...DB, role: "member" });
  const { a, b, run } = byHand(setUp, { budget: { maxUnavailable: 1, selector } });
  a.edit("db-0", { labels: DB });
  run(6_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "9 healthy of 9"));
});

test("a template that says replica does not expect the primary among the replicas", () => {
  const replica = { ...DB, role: "replica" };
  const setUp = (here) => {
    here.pods("db", 3, here.owner("StatefulSet", "db", { scale: 3, labels: replica }), replica);
    here.edit("db-0", { labels: { ...DB, role: "primary" } });
  };
  const { a, b, run } = byHand(setUp, { budget: { maxUnavailable: 1, groupBy: ["role"] } });
  expect(a.ask("db-0")).toMatchObject(saying("WithinBudget", "3 healthy of 3"));
  run(100);
  a.pod("db-0", a.cluster.owners.get("db"), replica, PENDING);
  run(6_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Pending"));
  expect(b.ask("db-1")).toMatchObject(saying("WithinBudget", "6 healthy of 6"));
});

test("a place that no pod has held counts in every group that its owner's pods are in", () => {
  const setUp = (here, name) => {
    const owner = here.owner("Quorum", "db", { scale: name === "a" ? 3 : 2 });
    for (const shard of ["s0", "s1"]) here.pod(shard, owner, { ...DB, shard });
  };
  const { b } = byHand(setUp, { budget: { maxUnavailable: 1, groupBy: ["shard"] } });
  expect(["s0", "s1"].map((name) => b.ask(name))).toMatchObject(Array(2).fill(saying("NoRoom", "a: 1 of 2")));
});

const daemonSet = (here, scale, placement = "everywhere") =>
  here.owner("DaemonSet", "db", { scale, labels: DB, daemon: { placement, misscheduled: 0 } });

test("a node that is tainted or deleted makes no room in a DaemonSet, and takes none for good", () => {
  const { a, b, run } = byHand((here) => here.pods("db", 3, daemonSet(here, 3)));
  daemonSet(a, 1);
  run(100);
  expect(a.ask("db-0").reason).toBe("WithinBudget");
  run(6_000);
  expect(a.ask("db-1")).toMatchObject(saying("NoRoom", "db-0 in a is Missing"));
  a.restart();
  run(880_000);
  expect(b.ask("db-0").reason).toBe("NoRoom");
  run(30_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "8 healthy of 8"));
});

test("a DaemonSet that someone takes off some nodes, or that surges, removes its pods without room", () => {
  const { a, b, run } = byHand((here) => here.pods("db", 3, daemonSet(here, 3)));
  daemonSet(a, 1, "only some nodes");
  b.pod("surge", b.cluster.owners.get("db"));
  run(100);
  const reasons = [a.ask("db-0", DELETE), a.ask("db-1", DELETE), b.ask("db-0", DELETE)].map(({ reason }) => reason);
  expect(reasons).toEqual(Array(3).fill("Surplus"));
  run(9_000);
  expect(a.status()).toMatchObject({ expectedPods: 7, currentHealthy: 7 });
});

test.each([
  ["its read fails", 0, true],
  ["we saw it, and then lose the right to read it", 6_000, "forbidden"],
])("an owner that is being deleted makes no room when %s", (_, seenForMs, unreadable) => {
  const setUp = (here) => here.pods("db", 3, here.owner("Quorum", "db", { scale: 3 }));
  const { a, b, drain, run } = byHand(setUp, { budget: { minAvailable: 3 }, clusters: [{}, {}] });
  a.owner("Quorum", "db", { deleting: true });
  run(seenForMs * 2);
  a.cluster.unreadable = (what) => what === "owner" && unreadable;
  run(6_000);
  expect(drain("db", [b])).toBe(0);
  if (seenForMs === 0) expect(b.ask("db-0").message).toMatch(/db-0 in a is OwnerUnknown.*owner cannot be read/);
});

test.each([
  [{ suspend: true, expectedPods: 3 }],
  [{ enforcement: "Warn", expectedPods: 3 }],
  [{ enforcement: "Warn", expectedPods: 9 }],
  [{ enforcement: "Warn", minReadySeconds: 3_600 }],
])("an old budget with %j changes nothing for the enforced one", (spec) => {
  const setUp = (here) => {
    here.setBudget("old", { maxUnavailable: 1, ...spec });
    statefulSet(5)(here);
  };
  expect(byHand(setUp).drain("db")).toBe(1);
});

test("an override passes although its own owner, or another under its budget, cannot be read", () => {
  const { a, run } = byHand((here) => {
    statefulSet(1)(here);
    here.pod("other", here.owner("Quorum", "other", { scale: 1 }));
  });
  a.cluster.unreadable = (what) => what === "owner";
  for (const name of a.names()) a.edit(name, OVERRIDE);
  run(6_000);
  expect([a.ask("db-0").reason, a.ask("other").reason]).toEqual(["Override", "Override"]);
});

test("a peer that lacks the asker's budget takes expectedPods from its enforced ones", () => {
  const { a, b, run } = byHand(statefulSet(3));
  b.setBudget("db", undefined);
  b.setBudget("trial", { maxUnavailable: 1, enforcement: "Warn", expectedPods: 9 });
  b.setBudget("renamed", { maxUnavailable: 1, expectedPods: 4 });
  run(100);
  expect(a.ask("db-0")).toMatchObject(saying("NoRoom", "b: 3 of 4"));
});

const podSet = (here) => here.pods("db", 3, here.owner("PodSet", "db"));

test("a member lasts for the asker's time, in a cluster with no budget and a replica that is never asked", () => {
  const { a, b, c, run } = byHand(podSet, { budget: null, clusters: [{}, { replicas: 2 }, {}] });
  b.cluster.asksOnly = 0;
  a.setBudget("db", { maxUnavailable: 1, forgetMissingAfterSeconds: 7_200 });
  c.setBudget("db", { maxUnavailable: 1, forgetMissingAfterSeconds: 60 });
  run(10_000);
  b.remove("db-0");
  run(7_000_000);
  expect(a.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in b is Missing"));
  b.restart();
  run(20_000);
  expect(c.status()).toMatchObject({ expectedPods: 8 });
  expect(a.status()).toMatchObject({ expectedPods: 9 });
});

test("a Warn budget cannot forget a member for the enforced one", () => {
  const { a, b, run } = byHand(podSet);
  a.remove("db-0");
  run(100);
  const [, key, value] = /xpdb db (\S+)=(\S+)$/.exec(b.ask("db-0").message);
  a.setBudget("trial", { maxUnavailable: 1, enforcement: "Warn" }, { [key]: value });
  run(20_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-0 in a is Missing"));
});

test.each([0, 86_400])("a Warn budget that forgets after %d s changes nothing for the enforced one", (seconds) => {
  const { a, b, run } = byHand(podSet, { budget: { maxUnavailable: 1, forgetMissingAfterSeconds: 100 } });
  a.setBudget("trial", { maxUnavailable: 1, enforcement: "Warn", forgetMissingAfterSeconds: seconds });
  a.remove("db-0");
  run(90_000);
  expect(b.ask("db-0").reason).toBe("NoRoom");
  run(30_000);
  expect(a.ask("db-1").allowed).toBe(true);
  run(6_000);
  a.pod("db-5", a.cluster.owners.get("db"));
  run(6_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "8 healthy of 8"));
});

test.each([
  ["labels of their own", {}],
  ["the database's labels", { ...DB, "batch.kubernetes.io/job-name": "bulk" }],
])("620 Pending Job pods with %s go under a Warn budget, and the database does not notice", (_, labels) => {
  const { a, world, run } = byHand(statefulSet(3));
  a.setBudget("everything", { selector: {}, maxUnavailable: 1, enforcement: "Warn" });
  a.pods(`bulk-${"x".repeat(200)}`, 620, a.owner("Job", "bulk", { stillNeeds: 620 }), labels, PENDING);
  run(100);
  expect(a.names("bulk").filter((name) => !a.ask(name, DELETE).allowed)).toEqual([]);
  expect(
    world
      .replicas()[0]
      .table.peek(a.cluster.budgets.get("db"))
      .reservations.some(({ selector }) => selector),
  ).toBe(true);
  expect(a.ask("db-0")).toMatchObject(saying("WithinBudget", "a: 3 of 3"));
});

test("more than 5,000 groups cost one record, which goes with its owner", () => {
  const setUp = (here) => {
    const owner = here.owner("PodSet", "db");
    for (const index of range(5_001)) here.pod(`db-${index}`, owner, { ...DB, shard: `s${index}` });
  };
  const { a, run } = byHand(setUp, { budget: { maxUnavailable: 1, groupBy: ["shard"] }, clusters: [{}] });
  expect([a.records().length, a.status().clusters[0].error]).toEqual([1, expect.stringContaining("5000 groups")]);
  expect(a.ask("db-0").allowed).toBe(true);
  for (const name of a.names()) a.remove(name);
  a.cluster.removeOwner(a.cluster.owners.get("db"));
  run(20_000);
  expect(a.records()).toEqual([]);
});

test("the records of more gone owners than one count can read are still cleaned up", () => {
  const setUp = (here) => {
    for (const index of range(200))
      here.pod(`db-${index}`, here.owner("PodSet", `db-${index}`), { ...DB, shard: `s${index}` });
  };
  const { a, world, run } = byHand(setUp, { budget: { maxUnavailable: 1, groupBy: ["shard"] }, clusters: [{}] });
  expect(a.records()).toHaveLength(200);
  world.network.hopMs = 200;
  for (const name of a.names()) {
    a.remove(name);
    a.cluster.removeOwner(a.cluster.owners.get(name));
  }
  run(300_000);
  expect(a.records()).toEqual([]);
});

test("records are limited for each namespace, and a Warn budget leaves half to the others", () => {
  const { a, world, run } = byHand(podSet, { budget: null, clusters: [{}] });
  const fill = (namespace, from, count) => {
    for (const index of range(count)) {
      const value = { namespace, ref: a.cluster.owners.get("db"), members: [], askers: {}, renewals: 0 };
      void a.cluster.members.write(`xpdb-owner-${from + index}-${namespace}`, value);
    }
    run(100);
  };
  fill("crowded", 0, 20_000);
  fill("shop", 0, 2_500);
  a.setBudget("db", { maxUnavailable: 1, enforcement: "Warn" });
  run(6_000);
  expect(world.transcript()).toContain("namespace shop has too many owners to remember");
  a.setBudget("db", { maxUnavailable: 2 });
  run(100);
  expect(a.ask("db-0").allowed).toBe(true);
  fill("shop", 2_500, 2_500);
  a.pod("more", a.owner("PodSet", "more"));
  run(6_000);
  expect(a.ask("more")).toMatchObject(saying("Overloaded", "too many owners"));
});
