// Each story breaks one part of a guard, as a bug would. An assertion must notice, and the pod must stay.
import { expect, test } from "bun:test";
import { allow } from "../../src/core/model/verdict.js";
import { NEVER, script } from "./script.js";

/** Replaces a method. The new one gets the old one first. */
function patch(object, name, replacement) {
  const original = object[name].bind(object);
  object[name] = (...args) => replacement(original, ...args);
}

const patchReplies = ({ fleet }, change) =>
  patch(fleet, "survey", async (survey, ...args) => change(await survey(...args)));

test.each([
  [
    1,
    "a count begins with nothing reserved",
    ({ table }) => {
      table.reserve = async (scope, _addition, deadline) => ({
        granted: true,
        view: await table.read(scope, deadline),
      });
    },
  ],
  [
    1,
    "a peer answers from an earlier read of its Lease",
    (_, { table }) => {
      table.read = async (scope) => ({ ...table.peek(scope), confirmedAt: Number.NEGATIVE_INFINITY });
    },
  ],
  [
    1,
    "the queue says by itself that a pod may go",
    ({ queue }) => {
      queue.submit = async () => ({ verdict: allow("WithinBudget", "") });
    },
  ],
  [
    2,
    "a reservation is withdrawn before its approval",
    ({ table, cluster }) => {
      const ids = (query) => table.peek(query).reservations.map(({ id }) => id);
      cluster.saveMembers = ({ query }) => table.withdraw(query.namespace, ids(query));
    },
  ],
  [4, "a peer is counted twice", (replica) => patchReplies(replica, (replies) => [...replies, ...replies])],
  [
    5,
    "a count is dated in the future",
    (replica) => {
      patchReplies(replica, (replies) =>
        replies.map((reply) => ({ ...reply, counts: { ...reply.counts, ageMs: -1 } })),
      );
    },
  ],
  [
    7,
    "a request has no deadline",
    ({ guard }) => {
      patch(guard, "decide", (decide, request, { signal }) =>
        decide(request, { signal, remaining: () => Number.POSITIVE_INFINITY }),
      );
    },
  ],
  [
    8,
    "a budget is taken from another namespace",
    ({ cluster }) => {
      patch(cluster, "budgets", async (list, ...args) =>
        (await list(...args)).map((budget) => ({ ...budget, namespace: "other" })),
      );
    },
  ],
])("invariant %d refuses when %s", (number, _, plantBug) => {
  const { a, b, run } = script({ budget: { maxUnavailable: 1, pacing: "Parallel" } });
  plantBug(a.replicas[0], b.replicas[0]);
  expect(a.ask("db-0")).toMatchObject({
    allowed: false,
    message: expect.stringContaining(`invariant ${number} is broken`),
  });
  run(100);
  expect([a.pod("db-0").terminating, a.replicas[0].table.openReservations()]).toEqual([false, 0]);
});

test("invariant 3 stops a write that would drop another pod's reservation", () => {
  const { a, b, run } = script({ budget: { maxUnavailable: 1, pacing: "Parallel" } });
  a.ask("db-0", NEVER);
  const errors = [];
  const { writer } = a.replicas[0].table.partitionOf("shop");
  writer.apply(() => ({ locks: [], reservations: [] })).catch(({ message }) => errors.push(message));
  run(100);
  expect([errors, b.ask("db-0").reason]).toEqual([[expect.stringContaining("invariant 3 is broken")], "NoRoom"]);
});

test("invariant 3 keeps a reservation that the expiry would end within its bound", () => {
  const { a, b, run, world } = script({ budget: { maxUnavailable: 1, pacing: "Parallel" } });
  a.replicas[0].table.partitionOf("shop").expiry.dueIn = () => 0;
  a.ask("db-0", NEVER);
  run(10_000);
  expect([world.failures[0], b.ask("db-0").reason]).toEqual([
    expect.stringContaining("invariant 3 is broken"),
    "NoRoom",
  ]);
});

test("invariant 9 refuses a peer's count that would rest on a reservation which is only in memory", () => {
  const { a, b } = script({ budget: { maxUnavailable: 3, pacing: "Parallel" } });
  const { writer, cache } = b.replicas[0].table.partitionOf("shop");
  writer.owesWrite = () => false;
  cache.addUnsaved({ id: "late", uid: b.pod("db-0").uid, pod: "db-0" });
  expect(a.ask("db-0")).toMatchObject({ allowed: false, message: expect.stringContaining("invariant 9 is broken") });
});
