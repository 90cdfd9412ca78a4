import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { parseBudget } from "../../src/core/budget/budget.js";
import { trimPod } from "../../src/core/budget/pod.js";
import { matches } from "../../src/core/budget/selector.js";
import { trimOwner } from "../../src/core/cache/owner.js";
import { createPodTrimmer } from "../../src/core/cache/pod-trimmer.js";
import { createMemoryRecordStore } from "../../src/core/cache/records.js";
import { createCache } from "../../src/core/counting/cache.js";
import { createRecordMirror } from "../../src/core/counting/records.js";
import { createLister } from "../../src/core/status/lister.js";
import { findOverlaps } from "../../src/core/status/overlaps.js";
import { READY } from "../../src/sandbox/controllers.js";
import { range, timed } from "../support/basics.js";
import { aBudget, aPod, podObject } from "../support/objects.js";
import { holds, labelSelector, labels } from "../support/property.js";

const SEED = 20_240_611;
const ownedBy = (kind, name) => [{ apiVersion: "apps/v1", kind, name, uid: name, controller: true }];
const OWNERS = {
  db: { kind: "StatefulSet" },
  web: { kind: "Deployment" },
  old: { kind: "ReplicaSet", ownerReferences: ownedBy("Deployment", "web") },
  new: { kind: "ReplicaSet", ownerReferences: ownedBy("Deployment", "web") },
};

/** One namespace's mirrors, with a clock that moves only when told. */
function createCluster() {
  let now = 0;
  let reservations = [];
  const unwatched = new Map();
  const timers = new Set();
  const clock = {
    now: () => now,
    wallTime: () => now,
    after(ms, action) {
      if (ms === 0) queueMicrotask(action);
      const timer = { at: now + ms, action };
      if (ms > 0) timers.add(timer);
      return () => timers.delete(timer);
    },
  };
  const live = {
    pods: async ({ namespace, selector }) => mirrors.Pod.select(namespace, selector),
    owner: async (_, ref) => (unwatched.has(ref.name) ? { ...ref, ...unwatched.get(ref.name) } : undefined),
  };
  const mirror = createRecordMirror(clock);
  const memberships = { mirror, store: createMemoryRecordStore(mirror) };
  const zones = new Map();
  let nodeSink = null;
  const labelled = (name) => ({ namespace: "", name, labels: { zone: zones.get(name) } });
  const nodes = {
    list: async () => [...zones.keys()].map(labelled),
    follow(sink) {
      nodeSink = sink;
      for (const name of zones.keys()) sink.put(labelled(name));
    },
  };
  const cache = createCache({ live, memberships, nodes, clock, onError: () => undefined });
  const { mirrors } = cache;
  const options = { cache, table: { peek: () => ({ reservations, unsettled: new Set() }) }, clock };
  const counted = [];
  function selectForDisplay(query, ...rest) {
    counted.push(query.name);
    return cache.selectForDisplay(query, ...rest);
  }
  const lister = createLister({ ...options, cache: { ...cache, selectForDisplay } });
  const ask = (through) => timed((deadline) => through(mirrors.XPodDisruptionBudget.all(), deadline));
  return {
    pod(name, app, owner, status, annotations) {
      const ownerReferences =
        owner && ownedBy(OWNERS[owner]?.kind ?? (owner === "custom" ? "Custom" : "StatefulSet"), owner);
      const pod = aPod({ name, uid: name, labels: app ? { app } : {}, ownerReferences, annotations }, status);
      mirrors.Pod.put({ ...pod, node: "node-1" });
    },
    zone(value) {
      zones.set("node-1", value);
      nodeSink?.put(labelled("node-1"));
    },
    removePod: (name) => mirrors.Pod.remove("shop", name),
    owner(name, app, replicas) {
      const { kind = "StatefulSet", ownerReferences } = OWNERS[name] ?? {};
      const metadata = { namespace: "shop", name, uid: name, ownerReferences };
      mirrors[kind].put(trimOwner(kind, { metadata, spec: { replicas, template: { metadata: { labels: { app } } } } }));
    },
    removeOwner: (name) => mirrors[OWNERS[name].kind].remove("shop", name),
    scaleUnwatched: (name, scale, template) => unwatched.set(name, { scale, labels: template }),
    budget(app, spec, frozenMs) {
      const until = frozenMs && { "xpdb.form3.tech/frozen-until": new Date(now + frozenMs).toISOString() };
      const metadata = { namespace: "shop", name: app, uid: app, annotations: until || {} };
      const selector = { matchLabels: { app } };
      mirrors.XPodDisruptionBudget.put(parseBudget({ metadata, spec: { selector, maxUnavailable: 1, ...spec } }));
    },
    reserve(names) {
      reservations = names.map((name) => ({ id: name, uid: name, pod: name }));
    },
    /** Resolves to the answers, and to the names of the budgets that were counted for them. */
    async round() {
      now += 6_000;
      for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.action();
      // Records are saved in the background.
      await new Promise(setImmediate);
      for (const each of [mirror, nodeSink, ...Object.values(mirrors)]) each?.prove(now);
      return { listed: await ask(lister), counted: counted.splice(0) };
    },
    mirrors,
    wait: (ms) => (now += ms),
    list: () => ask(lister),
    countAfresh: () => ask(createLister(options)),
  };
}

/** A StatefulSet, a Deployment and their budgets, all of them whole and counted twice. */
async function calmCluster() {
  const cluster = createCluster();
  for (const name of ["db", "web", "new"]) cluster.owner(name, name === "db" ? "db" : "web", 2);
  for (const index of range(2)) {
    cluster.pod(`db-${index}`, "db", "db");
    cluster.pod(`web-${index}`, "web", "new");
  }
  for (const app of ["db", "web"]) cluster.budget(app);
  for (const _ of range(2)) await cluster.round();
  return cluster;
}

test.each([
  ["nothing", () => undefined, []],
  ["an annotation that no verdict reads", (cluster) => cluster.pod("db-0", "db", "db", READY, { note: "x" }), []],
  ["a pod's readiness", (cluster) => cluster.pod("db-0", "db", "db", { phase: "Running" }), ["db"]],
  ["a reservation", (cluster) => cluster.reserve(["web-0"]), ["web"]],
])("after a change of %s, only the budgets that it concerns are counted again", async (_, change, expected) => {
  const cluster = await calmCluster();
  change(cluster);
  expect((await cluster.round()).counted).toEqual(expected);
});

const BY_ZONE = { withinOneDomain: { topologyKey: "zone", maxUnavailable: "100%" } };
/** The clock starts at midnight. */
const AT_ONE_MINUTE = { windows: [{ start: "00:01", end: "00:02", timeZone: "UTC" }] };

function customOwner(cluster, scale) {
  cluster.scaleUnwatched("custom", scale, { app: "db" });
  cluster.pod("custom-0", "db", "custom");
}

test.each([
  ["a custom owner", (cluster) => customOwner(cluster, 1)],
  ["remembered members", (cluster) => customOwner(cluster, undefined)],
  ["windows", (cluster) => cluster.budget("db", AT_ONE_MINUTE)],
  ["domains", (cluster) => cluster.budget("db", BY_ZONE)],
  ["held owners", (cluster) => cluster.budget("db", { deletedOwnerPolicy: "Hold" })],
])("a calm budget with %s is not counted again", async (_, change) => {
  const cluster = await calmCluster();
  cluster.zone("x");
  change(cluster);
  for (const _ of range(5)) await cluster.round();
  expect(await cluster.round()).toMatchObject({ listed: [{ counts: {} }, { counts: {} }], counted: [] });
});

test("while the cache's own list brings pages, only a few budgets are counted live", async () => {
  const cluster = await calmCluster();
  const waits = async () => (await cluster.list())[0].failure?.includes("still reading") ?? false;
  cluster.wait(10_000);
  cluster.mirrors.Pod.reload().add(aPod({ name: "db-0" }));
  expect(await waits()).toBe(false);
  for (const index of range(100)) cluster.budget(`app-${index}`);
  expect(await waits()).toBe(true);
  cluster.wait(3_000);
  expect(await waits()).toBe(false);
});

test("a cached object keeps its position when it changes, and a relist keeps those that have not", async () => {
  const cluster = await calmCluster();
  const { XPodDisruptionBudget: budgets } = cluster.mirrors;
  cluster.budget("db", { maxUnavailable: 2 });
  const [db, web] = budgets.all();
  expect([db.name, web.name]).toEqual(["db", "web"]);

  const load = budgets.reload();
  load.add({ ...db });
  load.add({ ...web, suspended: true });
  load.commit();
  expect(budgets.all()[0]).toBe(db);
  expect(budgets.all()[1].suspended).toBe(true);
});

async function expectedAfter(cluster, rounds) {
  for (const _ of range(rounds - 1)) await cluster.round();
  return (await cluster.round()).listed[0].counts.expected;
}

test("a member is forgotten in its time, although nothing changes", async () => {
  const cluster = await calmCluster();
  cluster.budget("db", { forgetMissingAfterSeconds: 60 });
  cluster.budget("web", { forgetMissingAfterSeconds: 60 });
  cluster.pod("db-1", undefined, "db");
  expect([await expectedAfter(cluster, 5), await expectedAfter(cluster, 10)]).toEqual([2, 1]);
});

test("an owner that the cache lacks is read again", async () => {
  const cluster = await calmCluster();
  cluster.removeOwner("db");
  cluster.scaleUnwatched("db", 2, { app: "db" });
  expect(await expectedAfter(cluster, 3)).toBe(2);
  cluster.scaleUnwatched("db", 3, { app: "db" });
  expect(await expectedAfter(cluster, 1)).toBe(3);
});

test("whatever changes, a count that is used again is the same as a new one", async () => {
  const app = fc.constantFrom("db", "web", "other");
  const pod = fc.constantFrom("db-0", "db-1", "db-2", "web-0", "web-1", "web-2");
  const owner = fc.constantFrom(...Object.keys(OWNERS));
  const scale = fc.integer({ min: 0, max: 3 });
  const status = fc.constantFrom(READY, READY, { phase: "Running" }, { phase: "Failed" });
  const marks = fc.constantFrom({}, { "xpdb.form3.tech/allow-disruption": "why" });
  const spec = fc.constantFrom(
    {},
    { minReadySeconds: 20 },
    { expectedPods: 5 },
    { groupBy: ["app"] },
    { forgetMissingAfterSeconds: 20 },
    { deletedOwnerPolicy: "Hold", forgetMissingAfterSeconds: 20 },
    BY_ZONE,
    BY_ZONE,
    AT_ONE_MINUTE,
  );
  const step = (name, ...args) => fc.tuple(fc.constant(name), ...args);
  const steps = fc.oneof(
    step("pod", pod, app, fc.oneof(owner, fc.constantFrom("custom", undefined)), status, marks),
    step("removePod", pod),
    step("owner", owner, app, scale),
    step("removeOwner", owner),
    step("scaleUnwatched", fc.constant("custom"), fc.option(scale, { nil: undefined })),
    step("pod", pod, app, fc.constant("custom"), status, marks),
    step("zone", fc.constantFrom("x", "y")),
    step("budget", app, spec, fc.constantFrom(0, 20_000)),
    step("reserve", fc.array(pod, { maxLength: 2 })),
  );
  async function isAlwaysCurrent(changes) {
    const cluster = await calmCluster();
    for (const [name, ...args] of changes) {
      cluster[name](...args);
      for (const _ of range(5)) expect((await cluster.round()).listed).toEqual(await cluster.countAfresh());
    }
  }
  await fc.assert(fc.asyncProperty(fc.array(steps, { minLength: 5, maxLength: 10 }), isAlwaysCurrent), {
    seed: SEED,
    numRuns: 250,
  });
});

test("two budgets overlap just when some pod matches both", async () => {
  const pinned = labels.map((matchLabels) => ({ matchLabels }));
  const selectors = fc.array(fc.oneof(pinned, labelSelector), { maxLength: 5 });
  async function findsAll(written, pods) {
    const budgets = written.map((selector, index) => aBudget({ selector, maxUnavailable: 1 }, `b${index}`));
    const podsOf = ({ selector }) => pods.flatMap((each, uid) => (matches(selector, each) ? { uid } : []));
    const overlaps = await findOverlaps(budgets, podsOf, async () => undefined);
    for (const budget of budgets) {
      const shares = (other) =>
        other !== budget && pods.some((each) => [budget, other].every(({ selector }) => matches(selector, each)));
      expect([...(overlaps.get(budget) ?? [])].sort()).toEqual(budgets.filter(shares).map(({ name }) => name));
    }
  }
  await fc.assert(fc.asyncProperty(selectors, fc.array(labels, { minLength: 8 }), findsAll), {
    seed: SEED,
    numRuns: 500,
  });
});

test("pods that share their parts keep their own values", () => {
  const pods = fc.array(fc.tuple(fc.constantFrom("a", "b"), labels, fc.constantFrom("db", "web")));
  holds([pods], (all) => {
    const objects = all.map(([name, own, owner]) =>
      podObject({ name, labels: { ...own }, ownerReferences: [{ ...ownedBy("StatefulSet", owner)[0], uid: "same" }] }),
    );
    expect(structuredClone(objects).map(createPodTrimmer())).toEqual(objects.map(trimPod));
  });
});
