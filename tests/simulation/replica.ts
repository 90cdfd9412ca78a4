import { drainMicrotasks } from "bun:jsc";
import { createMemberCache } from "../../src/core/cluster/member-store.js";
import { createCore } from "../../src/core/core.js";
import { EMPTY_VIEW } from "../../src/core/leases/table.js";
import { OWNER_KINDS } from "../../src/core/model/owner.js";
import { queryFor } from "../../src/core/model/query.js";
import { matches } from "../../src/core/model/selector.js";
import { RefusalError } from "../../src/core/model/verdict.js";
import { WAKE_ANNOTATION } from "../../src/core/queue/waker.js";
import { StatusCalculator } from "../../src/core/status/calculator.js";
import { createMemoryStore } from "../../src/kube/storage/memory-store.js";
import { within } from "../../src/support/time/deadline.js";
import { peerOf } from "./peer.js";

/** A status depends on its last few polls alone. */
const MAX_POLLS = 4;
const STREAMS = {
  pods: ["Pod"],
  owners: OWNER_KINDS,
  budgets: ["XPodDisruptionBudget"],
  members: [],
  leases: [],
  nodes: [],
};

/** Its readings start anywhere, and run a little fast or slow. It stops when its process does. */
export function createClock({ scheduler, random, drift }, isAlive, cluster) {
  const [epoch, rate] = [random.between(-1e9, 1e9), 1 + random.between(-drift, drift)];
  return {
    now: () => scheduler.now() * rate + epoch,
    wallTime: () => scheduler.now() + (cluster?.skewMs ?? 0),
    after: (ms, action) => scheduler.after(ms / rate + 1e-4, () => isAlive() && action()),
  };
}

function liveReads(cluster, api) {
  const refusing = (what) => {
    const reason = cluster.unreadable(what) === "forbidden" ? "MissingPermission" : "ApiUnavailable";
    return Promise.reject(new RefusalError(reason, `${what} cannot be read`));
  };
  const read = (what, deadline, get) =>
    api(deadline, async () => (cluster.unreadable?.(what) ? refusing(what) : get()));
  const inside = (namespace, objects) => (namespace === cluster.namespace ? objects : new Map());
  const all = (namespace, objects) => [...inside(namespace, objects).values()];
  const owners = (namespace, kind) => all(namespace, cluster.owners).filter((owner) => owner.kind === kind);
  return {
    pod: (namespace, name, deadline) => read(name, deadline, () => inside(namespace, cluster.pods).get(name)),
    pods: ({ namespace, selector }, deadline) =>
      read("pods", deadline, () => all(namespace, cluster.pods).filter(({ labels }) => matches(selector, labels))),
    owner: (namespace, { name }, deadline) =>
      read("owner", deadline, () => inside(namespace, cluster.owners).get(name)),
    owners: async (namespace, kind, deadline) =>
      owners(namespace, kind).length > 0 ? read("owners", deadline, () => owners(namespace, kind)) : [],
    budgets: (namespace, deadline) => read("budgets", deadline, () => all(namespace, cluster.budgets)),
    nodes: (deadline) =>
      read("nodes", deadline, () => [...cluster.nodes].map(([name, labels]) => ({ namespace: "", name, labels }))),
    namesRetiredVersion: async () => false,
    isJobStopping: async () => false,
    isNodeUnreachable: async () => false,
    nativeBudgets: async () => [],
    namespace: async (name) =>
      name === cluster.namespace ? { name, deleting: cluster.isNamespaceDeleted } : undefined,
  };
}

/** No status is worked out until a test looks at one, so no verdict in the simulator can depend on statuses. */
function statusesOnDemand(core) {
  const clock = { ...core.clock, now: () => 0, after: (_ms, action) => queueMicrotask(action) ?? (() => undefined) };
  const calculator = new StatusCalculator({ ...core, clock }, { failureOf: () => undefined });
  const polls = [];
  let latest = new Map();
  core.monitor.onPoll((poll) => polls.push(poll));
  return {
    /** Undefined before the first poll. */
    get(name) {
      for (const poll of polls.splice(0).slice(-MAX_POLLS)) {
        void calculator.statusesOf(poll).then((statuses) => {
          latest = new Map([...statuses].map(([budget, status]) => [budget.name, status]));
        });
        drainMicrotasks();
      }
      return latest.get(name);
    },
  };
}

/** One process: the real core, wired as the server wires it, over the simulated world. */
export function startReplica(world, cluster, slot) {
  const { scheduler, random, network } = world;
  const clock = createClock(world, () => cluster.replicas[slot] === replica, cluster);
  const streams = Object.fromEntries(Object.keys(STREAMS).map((name) => [name, network.stream(clock)]));
  const replica = { name: `${cluster.name}/${slot}`, clock, streams, cutUntil: 0, writeFaults: [] };
  const isOpen = () => scheduler.now() >= replica.cutUntil;
  const api = (deadline, serve) => network.call(replica, deadline, { isOpen }, serve);
  function onFault() {
    replica.writeFaults.push(scheduler.now());
    world.noteFault();
  }
  const remote = (store) => {
    const link = { isOpen: () => isOpen() && !cluster.leasesFail, onFault };
    const method =
      (name) =>
      (...args) =>
        network.call(replica, args.at(-1), link, () => store[name](...args));
    return { read: method("read"), list: method("list"), write: method("write"), remove: method("remove") };
  };
  function onError(message) {
    world.note(`${replica.name}: ${message}`);
    if (message.includes("invariant")) world.failures.push(message);
  }
  const memberCache = createMemberCache(clock);
  const listed = [
    ...world.clusters.filter((other) => other !== cluster && other !== cluster.unlisted),
    ...world.listedAgain,
  ];
  const peers = listed.map((other, index) => peerOf(world, replica, cluster, other, `${other.name}.${index}:443`));
  const live = liveReads(cluster, api);
  const core = createCore({
    self: { uid: cluster.name, name: cluster.name },
    podId: String(slot),
    live,
    nodeSource: {
      list: live.nodes,
      follow(sink, idle) {
        if (cluster.unreadable?.("nodes") === "forbidden") return;
        for (const [name, labels] of cluster.nodes) sink.put({ namespace: "", name, labels });
        replica.nodeSink = sink;
        idle.addEventListener("abort", () => Object.assign(replica, { nodeSink: undefined }));
      },
    },
    tableStore: cluster.inMemory ? createMemoryStore() : remote(cluster.leases),
    forgetful: cluster.inMemory,
    memberStorage: { store: remote(cluster.members), cache: memberCache },
    waitStore: remote(cluster.waits),
    peers,
    askProbe: (_endpoint, budget, pod, deadline) =>
      network.call(replica, deadline, { isOpen: () => true, delayMs: world.probeMs / 2 }, async () =>
        world.answerProbe(budget, pod),
      ),
    annotatePod: (pod, annotations, deadline) =>
      api(deadline, async () => {
        if (!annotations[WAKE_ANNOTATION]) return;
        world.note(`${replica.name}: wakes the controller of ${pod.name}`);
        world.wakes++;
        cluster.sleepers.get(pod.uid)?.();
      }),
    collectionBoundMs: 60_000,
    defaultPacing: "Serial",
    neverRefuse: cluster.neverRefuse === true,
    exemptDeletesBy: [],
    wakesControllers: true,
    clock,
    random: random.next,
    newUuid: () => `${random.int(100, 999)}-${String(world.ids++).padStart(12, "0")}`,
    onWoken: () => undefined,
    onError,
  });
  const { table, waits, monitor } = core;
  const { caches } = core.cluster;
  const stopping = new AbortController();
  Object.assign(replica, core, {
    caches,
    memberCache,
    statuses: statusesOnDemand(core),
    /** As a consistent list and then a bookmark do: each proof arrives behind every earlier event of its kind. */
    checkFreshness() {
      const at = clock.now();
      for (const [name, kinds] of Object.entries(STREAMS)) {
        const own = { members: [memberCache], nodes: replica.nodeSink && [replica.nodeSink] };
        const checked = own[name] ?? kinds.map((kind) => caches[kind]);
        if (checked.length > 0) streams[name].send(() => checked.forEach((cache) => void cache.markFresh(at)));
      }
    },
    /** Counts a copy of the pod in another namespace, whose owner reference leads nowhere. */
    countCopy(pod, budget) {
      caches.Pod.put({ ...pod, namespace: "copy" });
      const query = queryFor({ ...budget, namespace: "copy" });
      if (caches.Pod.isFresh())
        within(clock, 2_000, undefined, (deadline) => core.cluster.count(query, EMPTY_VIEW, [], deadline)).catch(
          () => undefined,
        );
    },
    pollPeers: () => monitor.poll(stopping.signal),
  });
  cluster.replicas[slot] = replica;
  for (const owner of cluster.owners.values()) caches[owner.kind]?.put(owner);
  for (const budget of cluster.budgets.values()) caches.XPodDisruptionBudget.put(budget);
  for (const pod of cluster.pods.values()) caches.Pod.put(pod);
  for (const record of cluster.storedRecords.members.values()) memberCache.put(record);
  for (const record of cluster.storedRecords.leases.values()) waits.sink.put(record);
  void cluster.readLease().then((stored) => stored && table.sink.put(stored));
  // Most of a schedule is idle time, so `world.run` paces the polls.
  monitor.run = async () => undefined;
  core.run(stopping.signal);
}
