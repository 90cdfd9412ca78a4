// Records of the shape that release 0.2.0 wrote. saved-data.test.ts has some that it really wrote.
import { expect, test } from "bun:test";
import { nameOfSelectorRecord } from "../../src/core/members/records.js";
import { narrow } from "../../src/core/model/budget.js";
import { byHand, DB, PENDING } from "./by-hand.js";
import { saying, script } from "./script.js";

const named = (here, ...names) =>
  names.map((name) => ({ name, uid: here.cluster.pods.get(name)?.uid ?? `lost-${name}` }));
const olderIn = (here) => here.records().flatMap(({ value }) => (value.owners ? value : []));

function storeOlder(here, owner, members, shard) {
  const query = narrow(here.cluster.budgets.get("db"), { shard });
  const group = query.group && { ...query.group, parent: query.group.parent.written };
  const { apiVersion, kind, name, uid } = owner;
  const owners = [{ ref: { apiVersion, kind, name, uid }, members }];
  void here.cluster.members.write(nameOfSelectorRecord(query), {
    namespace: "shop",
    selector: query.selector.written,
    group,
    owners,
  });
}

function withLostMember(more) {
  return byHand((here, name) => {
    const owner = here.owner("PodSet", "db");
    here.pods("db", name === "a" ? 2 : 3, owner);
    storeOlder(here, owner, named(here, "db-0", "db-1", "db-2"));
    if (name === "a") more?.(here, owner);
  });
}

test("a member that 0.2.0 misses is missed after its record is imported and deleted, and is forgotten once", () => {
  const { a, b, run } = withLostMember();
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-2 in a is Missing"));
  expect(olderIn(a)).toEqual([]);
  a.restart();
  run(10_000);
  expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "db-2 in a is Missing"));
  run(910_000);
  a.restart();
  run(10_000);
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "8 healthy of 8"));
});

test("a member that was replaced after 0.2.0 last looked is not missed", () => {
  const { b } = withLostMember((here, owner) => here.pod("db-9", owner));
  expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "9 healthy of 9"));
});

test.each([
  ["Quorum", {}, false],
  ["Quorum", {}, true],
  ["StatefulSet", { labels: {} }, false],
  ["StatefulSet", { labels: {} }, true],
])(
  "a %s that 0.2.0 knew only by its pods is still expected (template %j, a new pod: %p)",
  (kind, template, hasNewPod) => {
    const { a, b, run } = byHand((here, name) => {
      const owner = here.owner(kind, "db", { scale: 1, ...template });
      storeOlder(here, owner, undefined);
      if (name !== "a") here.pod("db-0", owner);
      else if (hasNewPod) here.pod("db-0", owner, {}, PENDING);
    });
    expect(b.ask("db-0")).toMatchObject(saying("NoRoom", "2 healthy of 3"));
    a.pod("db-0", a.cluster.owners.get("db"));
    run(100);
    expect(b.ask("db-0")).toMatchObject(saying("WithinBudget", "3 healthy of 3"));
  },
);

test("a group's record is imported, and then deleted", () => {
  const setUp = (here, name) => {
    const owner = here.owner("Quorum", "db", { scale: 2 });
    for (const shard of ["s0", "s1"]) {
      if (name !== "a" || shard !== "s0") here.pod(shard, owner, { ...DB, shard });
      storeOlder(here, owner, named(here, shard), shard);
    }
  };
  const { a, b, run } = byHand(setUp, { budget: { maxUnavailable: 1, groupBy: ["shard"] } });
  expect(b.ask("s0")).toMatchObject(saying("NoRoom", "s0 in a is Missing"));
  expect(b.status().groups).toMatchObject({ total: 2, withoutRoom: 1 });
  expect(olderIn(a)).toEqual([]);
  a.restart();
  run(10_000);
  expect(b.ask("s0")).toMatchObject(saying("NoRoom", "s0 in a is Missing"));
});

test("the Go original's pods beyond its scale make no room", () => {
  using story = script({ clusters: [{}, { isGoOriginal: true }], budget: { maxUnavailable: 1, pacing: "Parallel" } });
  const { a, b, run } = story;
  b.db.recover(b.db.surge());
  run(100);
  expect([a.ask("db-0").reason, a.ask("db-1").reason]).toEqual(["WithinBudget", "NoRoom"]);
});
