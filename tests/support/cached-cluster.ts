// A cache that is filled by hand, for tests of what is counted again.
import * as fc from "fast-check";
import { LocalCluster } from "../../src/core/cluster/cluster.js";
import { createMemberCache } from "../../src/core/cluster/member-store.js";
import { Tracker } from "../../src/core/cluster/tracker.js";
import { queryFor } from "../../src/core/model/query.js";
import { parseBudget } from "../../src/kube/objects/budget.js";
import { trimOwner } from "../../src/kube/objects/owner.js";
import { createMemoryStore } from "../../src/kube/storage/memory-store.js";
import { READY } from "../../src/sandbox/controllers.js";
import { range, timed } from "./basics.js";
import { aPod } from "./objects.js";

export const ownedBy = (kind, name) => [{ apiVersion: "apps/v1", kind, name, uid: name, controller: true }];
const OWNERS = {
  db: { kind: "StatefulSet" },
  web: { kind: "Deployment" },
  old: { kind: "ReplicaSet", ownerReferences: ownedBy("Deployment", "web") },
  new: { kind: "ReplicaSet", ownerReferences: ownedBy("Deployment", "web") },
};

/** The caches of the namespaces shop and east, with a clock that moves only when told. */
function createCluster() {
  const cluster = { tickMs: 0, pauses: 0, onOwnerRead: () => undefined };
  let now = 0;
  let reservations = [];
  let undecided = new Set();
  const unwatched = new Map();
  const timers = new Set();
  const clock = {
    now: () => (now += cluster.tickMs),
    wallTime: () => now,
    after(ms, action) {
      if (ms === 0) queueMicrotask(action);
      if (ms === 0) cluster.pauses++;
      const timer = { at: now + ms, action };
      if (ms > 0) timers.add(timer);
      return () => timers.delete(timer);
    },
  };
  const live = {
    pods: async ({ namespace, selector }) => caches.Pod.select(namespace, selector),
    budgets: async (namespace) => caches.XPodDisruptionBudget.list(namespace),
    owners: async (namespace, kind) => caches[kind].list(namespace),
    namespace: async (name) => ({ name }),
    async owner(_, ref) {
      cluster.onOwnerRead();
      return unwatched.has(ref.name) ? { ...ref, ...unwatched.get(ref.name) } : undefined;
    },
  };
  const memberCache = createMemberCache(clock);
  const memberStorage = { cache: memberCache, store: createMemoryStore(memberCache) };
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
  const runtime = { clock, onError: () => undefined };
  const local = new LocalCluster({ live, memberStorage, nodeSource: nodes, ...runtime });
  const { caches } = local;
  let onReservation = null;
  const peek = () => ({ reservations, undecided });
  const counted = [];
  function countWith(options, query, ...rest) {
    if (query.requesterNamespace === "shop") counted.push(`${query.namespace}/${query.name}`);
    else if (query.namespace === "shop" && !query.requesterNamespace) counted.push(query.name);
    return local.countWith(options, query, ...rest);
  }
  const table = { peek, onChange: (listener) => (onReservation = listener) };
  const tracker = new Tracker(Object.assign(Object.create(local), { countWith }), table, runtime);
  const queries = () => caches.XPodDisruptionBudget.list("shop").map((budget) => queryFor(budget));
  const ask = (through) => timed((deadline) => through.read(queries(), deadline));
  const versions = new Map();
  /** As in an API server, only another spec makes another generation. */
  function generationOf(uid, spec = {}) {
    const earlier = versions.get(uid) ?? { generation: 0 };
    versions.set(uid, { spec, generation: earlier.generation + Number(!Bun.deepEquals(earlier.spec, spec)) });
    return versions.get(uid).generation;
  }
  return Object.assign(cluster, {
    pod(name, app, owner, status, annotations) {
      const ownerReferences =
        owner && ownedBy(OWNERS[owner]?.kind ?? (owner === "custom" ? "Custom" : "StatefulSet"), owner);
      const pod = aPod({ name, uid: name, labels: app ? { app } : {}, ownerReferences, annotations }, status);
      caches.Pod.put({ ...pod, node: "node-1" });
    },
    zone(value) {
      zones.set("node-1", value);
      nodeSink?.put(labelled("node-1"));
    },
    removePod: (name) => caches.Pod.remove("shop", name),
    owner(name, app, replicas) {
      const { kind = "StatefulSet", ownerReferences } = OWNERS[name] ?? {};
      const metadata = { namespace: "shop", name, uid: name, ownerReferences };
      caches[kind].put(trimOwner(kind, { metadata, spec: { replicas, template: { metadata: { labels: { app } } } } }));
    },
    removeOwner: (name) => caches[OWNERS[name].kind].remove("shop", name),
    scaleUnwatched: (name, scale, template) => unwatched.set(name, { scale, labels: template }),
    budget(app, spec, frozenMs) {
      const until = frozenMs && { "xpdb.form3.tech/frozen-until": new Date(now + frozenMs).toISOString() };
      const generation = generationOf(app, spec);
      const metadata = { namespace: "shop", name: app, uid: app, generation, annotations: until || {} };
      const selector = { matchLabels: { app } };
      caches.XPodDisruptionBudget.put(parseBudget({ metadata, spec: { selector, maxUnavailable: 1, ...spec } }));
    },
    writeStatus(app, status) {
      caches.XPodDisruptionBudget.put({ ...caches.XPodDisruptionBudget.get("shop", app), status });
    },
    eastPod(name, status) {
      caches.Pod.put(aPod({ namespace: "east", name, uid: `east-${name}`, labels: { app: "db" } }, status));
    },
    eastBudget(namespaces) {
      const spec = { selector: { matchLabels: { app: "db" } }, maxUnavailable: 1, namespaces };
      const metadata = { namespace: "east", name: "db", uid: "east", generation: generationOf("east", spec) };
      caches.XPodDisruptionBudget.put(parseBudget({ metadata, spec }));
    },
    reserve(names, { areDecided = true, ...fields } = {}) {
      const ended = reservations;
      reservations = names.map((name) => ({ id: name, uid: name, pod: name, ...fields }));
      undecided = new Set(areDecided ? [] : names);
      for (const each of [...ended, ...reservations]) onReservation("shop", each);
    },
    /** Resolves to the answers, and to the names of the budgets that were counted for them. */
    async round() {
      now += 4_000;
      for (const each of [nodeSink, ...Object.values(caches)]) each?.markFresh(now);
      for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.action();
      // The tracker counts, and records are saved, in the background.
      await new Promise(setImmediate);
      now += 2_000;
      return { listed: await ask(tracker), counted: counted.splice(0) };
    },
    caches,
    wait: (ms) => (now += ms),
    list: () => ask(tracker),
    countAfresh() {
      const another = new Tracker(local, { peek, onChange: () => undefined }, runtime);
      void another.run(AbortSignal.abort());
      return ask(another);
    },
  });
}

/** A StatefulSet, a Deployment and their budgets, all of them whole and counted twice. */
export async function calmCluster() {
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

export const BY_ZONE = { withinOneDomain: { topologyKey: "zone", maxUnavailable: "100%" } };
/** The clock starts at midnight. */
export const AT_ONE_MINUTE = { windows: [{ start: "00:01", end: "00:02", timeZone: "UTC" }] };

export const WITH_EAST = { namespaces: ["east", "shop"] };

/** Lists of changes, each the name of a cluster's method and its arguments. */
export function histories() {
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
    WITH_EAST,
    { ...WITH_EAST, groupBy: ["app"] },
  );
  const kindOfReservation = fc.constantFrom({}, { areDecided: false }, { uid: "" }, { labels: { app: "db" } });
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
    step("eastPod", pod, status),
    step("eastBudget", fc.constantFrom(WITH_EAST.namespaces, WITH_EAST.namespaces, undefined)),
    step("reserve", fc.array(pod, { maxLength: 2 }), kindOfReservation),
  );
  return fc.array(steps, { minLength: 5, maxLength: 10 });
}
