import { expect, test } from "bun:test";
import { trimPod } from "../../src/core/budget/pod.js";
import { hasRestarted, restartOf } from "../../src/core/budget/restart.js";
import { parseSelector } from "../../src/core/budget/selector.js";
import { allow } from "../../src/core/budget/verdict.js";
import { createMirrors } from "../../src/core/cache/mirrors.js";
import { renewed } from "../../src/core/leases/changes.js";
import { decide } from "../../src/core/protocol/decide.js";
import { Fleet } from "../../src/core/protocol/fleet.js";
import { Nomination } from "../../src/core/protocol/nomination.js";
import { Protocol } from "../../src/core/protocol/protocol.js";
import { nextBatch } from "../../src/core/scheduling/batch.js";
import { decodeLease, encodeLease } from "../../src/kube/storage/lease-format.js";
import { READY } from "../../src/sandbox/controllers.js";
import { systemClock } from "../../src/support/time/system-clock.js";
import { range, timed } from "../support/basics.js";
import { aBudget, aPod, aRow, podObject } from "../support/objects.js";

const withMirrors = (more) => ({ cache: { mirrors: createMirrors(systemClock) }, clock: systemClock, ...more });

test("whatever schedules attempts cannot approve a pod by saying so, nor reserve one that nobody asked about", async () => {
  const protocol = new Protocol(withMirrors());
  await timed(async (deadline) => {
    const disruption = { pod: aPod(), budgets: [aBudget({})], covering: [], deadline };
    await expect(protocol.admit(disruption, async () => allow("WithinBudget", ""))).rejects.toThrow(
      "outside an attempt",
    );
    await expect(protocol.reserve([disruption], deadline)).rejects.toThrow("nobody asked about");
    const other = { ...disruption, budgets: [aBudget({}, "other")] };
    await expect(protocol.reserve([disruption, other], deadline)).rejects.toThrow("candidates of the same budgets");
  });
});

test("a client that has left is not approved", () => {
  const approveFor = (signal) => {
    const disruption = { pod: aPod(), budgets: [aBudget({})], covering: [], deadline: { signal } };
    const nomination = new Nomination(withMirrors({ table: { isVisible: () => true } }), disruption);
    return nomination.approve(allow("WithinBudget", ""), { countedAsOf: 0 }, 0);
  };
  expect([new AbortController().signal, AbortSignal.abort()].map(approveFor)).toEqual([true, false]);
});

test.each([
  [2, { isVisible: false, now: 0 }],
  [6, { isVisible: true, now: 10_001 }],
])("an approval whose grounds break invariant %d becomes a refusal", async (number, { isVisible, now }) => {
  const disruption = { pod: aPod(), budgets: [aBudget({})], covering: [], deadline: new AbortController() };
  const nomination = new Nomination(withMirrors({ table: { isVisible: () => isVisible } }), disruption);
  expect(nomination.approve(allow("WithinBudget", ""), { countedAsOf: 0 }, now)).toBe(false);
  expect(await nomination.verdict).toMatchObject({
    allowed: false,
    message: expect.stringContaining(`invariant ${number}`),
  });
});

test("room that comes from a peer which cannot count as the budget needs breaks invariant 10", () => {
  const own = aRow("a", 3, 3);
  const count = { rows: [own, aRow("b", 3, 3)], local: { counts: own.counts, subject: () => ({ healthy: true }) } };
  const budget = aBudget({ maxUnavailable: 1, minReadySeconds: 5 });
  expect(() => decide([{ ...count, budget }], [aPod()], false)).toThrow("invariant 10");
});

test("each pod of a batch lacks those that were allowed before it", () => {
  const row = aRow("a", 3, 3);
  const count = { rows: [row], local: { subject: () => ({ healthy: true }), spareAmong: () => 0 } };
  const [{ verdicts }] = decide(
    [{ ...count, budget: aBudget({ maxUnavailable: 2 }) }],
    ["x", "y", "z"].map((uid) => ({ uid })),
    false,
  );
  expect(verdicts.map(({ allowed }) => allowed)).toEqual([true, true, false]);
});

test("a reservation that has ended cannot be renewed, since a count may have missed it", () => {
  expect(renewed({ locks: [], reservations: [{ id: "other" }] }, "ended", false)).toBeUndefined();
});

test("the next attempt is for the oldest request that has time enough", () => {
  const waiting = [20, 300, 900].map((ms) => ({ candidate: { deadline: { remaining: () => ms } } }));
  expect([100, 5_000].map((ms) => waiting.indexOf(nextBatch(waiting, 1, ms)[0]))).toEqual([1, 2]);
});

test("an x-pdb's only reply is kept, although a later test makes its endpoint the duplicate", async () => {
  let [now, held, winner] = [0, undefined, "first"];
  const slow = Promise.withResolvers();
  const endpoint = (name) => ({
    endpoint: name,
    lock: async (_, holder) => ({ acquired: name === winner && Boolean(held.set(name, holder)) }),
    unlock: async () => ({ error: held.get(winner) }),
    state: async ({ isSlow }) => ({ counts: (await (isSlow && slow.promise)) || aRow("", 3, 3).counts }),
  });
  held = new Map();
  const clock = { ...systemClock, now: () => now };
  const fleet = new Fleet({
    onReply: () => undefined,
    peers: ["first", "second"].map(endpoint),
    self: { uid: "us" },
    clock,
    newUuid: () => crypto.randomUUID(),
  });
  const survey = (query) =>
    timed((deadline) => fleet.survey({ selector: parseSelector({}), ...query }, undefined, deadline));
  expect(await survey({})).toHaveLength(1);
  now = 59_999;
  const late = survey({ isSlow: true });
  [now, winner] = [60_001, "second"];
  expect(await survey({})).toHaveLength(1);
  slow.resolve();
  expect(await late).toMatchObject([{ counts: { healthy: 3 } }]);
});

test("what format 1 has no field for is stored beside its entries, and so is all that is added to unreadable content", () => {
  const stored = (lease, resourceVersion) =>
    decodeLease({ metadata: { ...lease.metadata, uid: "u", resourceVersion } });
  const plain = { id: "r", uid: "u", pod: "p" };
  const entries = { locks: [], reservations: [{ ...plain, restart: { containers: 1, restarts: { main: 0 } } }] };
  const lease = encodeLease("shop", entries, undefined);
  expect(JSON.parse(lease.metadata.annotations["xpdb.form3.tech/entries"])).toEqual({
    locks: [],
    reservations: [plain],
  });
  expect(stored(lease, "1")).toEqual({ uid: "u", version: "1", entries });

  const annotations = { "xpdb.form3.tech/format": "99", "xpdb.form3.tech/future": "kept" };
  const damaged = stored({ metadata: { annotations } }, "2");
  const added = encodeLease("shop", entries, damaged);
  expect(added.metadata.annotations).toMatchObject(annotations);
  expect(stored(added, "3")).toEqual({ ...damaged, version: "3", entries });
});

const main = { name: "main", image: "db:1", resources: { limits: { cpu: "1", memory: "1Gi" } } };
const resizePolicy = [{ resourceName: "memory", restartPolicy: "RestartContainer" }];
const limits = (more) => ({ resizePolicy, resources: { limits: { ...main.resources.limits, ...more } } });

test.each([
  ["a new image", "containers", {}, { image: "db:2" }, {}, { main: 2 }],
  ["a resize whose policy restarts", "containers", {}, limits({ memory: "2Gi" }), {}, { main: 2 }],
  ["a resize whose policy does not", "containers", {}, limits({ cpu: "2" }), {}, undefined],
  ["a sidecar's new image", "initContainers", { restartPolicy: "Always" }, { image: "db:2" }, {}, { main: 2 }],
  ["a finished init container's new image", "initContainers", {}, { image: "db:2" }, {}, undefined],
  [
    "a new image for a container that never started",
    "containers",
    {},
    { image: "db:2" },
    { state: { waiting: {} } },
    {},
  ],
  ["putting back the size that still runs", "containers", {}, limits({ memory: "2Gi" }), limits({ memory: "2Gi" }), {}],
  ["putting back the image that still runs", "containers", {}, { image: "db:0" }, { image: "db:0" }, {}],
])("the restarts that are awaited after %s", (_, list, both, change, status, restarts) => {
  const pod = (container) => ({
    ...podObject({}, { containerStatuses: [{ name: "main", restartCount: 2, ...status }] }),
    spec: { [list]: [container] },
  });
  expect(restartOf(pod({ ...main, ...both }), pod({ ...main, ...both, ...change }))?.restarts).toEqual(restarts);
});

const bare = { name: "main", image: "db:1", resizePolicy };
const podLevel = (memory, container = bare) => ({ resources: { limits: { memory } }, containers: [container] });
const withDeadline = (activeDeadlineSeconds) => ({ activeDeadlineSeconds, containers: [bare] });

test.each([
  [
    "a new image for a Pending pod",
    "Pending",
    { containers: [bare] },
    { containers: [{ ...bare, image: "db:2" }] },
    {},
  ],
  ["a new limit for the whole pod", "Running", podLevel("1Gi"), podLevel("2Gi"), { main: 0 }],
  [
    "the same, where the container has its own",
    "Running",
    podLevel("1Gi", { ...main, resizePolicy }),
    podLevel("2Gi", { ...main, resizePolicy }),
    undefined,
  ],
  ["a first deadline", "Running", withDeadline(), withDeadline(60), { activeDeadlineSeconds: 0 }],
  ["a lower deadline", "Running", withDeadline(60), withDeadline(1), { activeDeadlineSeconds: 0 }],
  ["the same deadline", "Running", withDeadline(60), withDeadline(60), undefined],
])("the restarts that are awaited after %s", (_, phase, from, to, restarts) => {
  const [before, after] = [from, to].map((spec) => ({ ...podObject({}, { phase }), spec }));
  const restart = restartOf(before, after);
  expect(restart?.restarts).toEqual(restarts);
  if (restart) expect(trimPod(after).containers, "the commit must show").not.toBe(restart.containers);
});

test("a pod's digest is the one that release 0.2.0 stored in its reservations", () => {
  expect(trimPod({ ...podObject({}), spec: { containers: [main, bare] } }).containers).toBe(-596450264);
});

test("what can put off a restart is read from the pod", () => {
  const conditions = [{ type: "PodResizePending", status: "True", reason: "Deferred" }];
  const spec = { ...withDeadline(60), terminationGracePeriodSeconds: 600 };
  const { delays } = trimPod({ ...podObject({}, { conditions, startTime: "1970-01-01T00:00:01Z" }), spec });
  expect(delays).toEqual({ graceSeconds: 600, isResizeDeferred: true, deadlineAt: 61_000 });
});

test("a restart of several containers is over only when each of them has restarted", () => {
  const names = ["first", "second", "third"];
  const pod = (images, counts) => ({
    ...podObject({}, { ...READY, containerStatuses: names.map((name, at) => ({ name, restartCount: counts[at] })) }),
    spec: { containers: names.map((name, at) => ({ name, image: `${name}:${images[at]}` })) },
  });
  const before = pod([1, 1, 1], [0, 0, 0]);
  const isOver = (images, counts) =>
    hasRestarted(trimPod(pod(images, counts)), restartOf(before, pod(images, [0, 0, 0])));
  for (const late of range(3)) {
    const only = range(3).map((at) => Number(at === late));
    const allBut = only.map((count) => 1 - count);
    expect(isOver([2, 2, 2], allBut), `all but ${names[late]} have restarted`).toBe(false);
    const newImages = only.map((change) => 1 + change);
    expect([isOver(newImages, allBut), isOver(newImages, only)], `only ${names[late]} changes`).toEqual([false, true]);
  }
  expect(isOver([2, 2, 2], [1, 1, 1])).toBe(true);
});
