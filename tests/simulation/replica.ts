import { matches } from "../../src/core/budget/selector.js";
import { RefusalError } from "../../src/core/budget/verdict.js";
import { OWNER_KINDS } from "../../src/core/cache/owner.js";
import { createCore } from "../../src/core/core.js";
import { createRecordMirror } from "../../src/core/counting/records.js";
import { MemoryLeaseStore } from "../../src/core/leases/memory-store.js";
import { WaitList } from "../../src/core/scheduling/wait-list.js";
import { WAKE_ANNOTATION } from "../../src/core/scheduling/waker.js";
import { createLister } from "../../src/core/status/lister.js";
import { StatusSurvey } from "../../src/core/status/survey.js";
import { within } from "../../src/support/time/deadline.js";
import { peerOf } from "./peer.js";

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
  const membersMirror = createRecordMirror(clock);
  const waits = new WaitList({ store: remote(cluster.waits), clock, onError });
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
    nodes: {
      list: live.nodes,
      follow(sink, idle) {
        if (cluster.unreadable?.("nodes") === "forbidden") return;
        for (const [name, labels] of cluster.nodes) sink.put({ namespace: "", name, labels });
        replica.nodeSink = sink;
        idle.addEventListener("abort", () => Object.assign(replica, { nodeSink: undefined }));
      },
    },
    leases: cluster.inMemory ? new MemoryLeaseStore() : remote(cluster.leases),
    forgetful: cluster.inMemory,
    memberships: { store: remote(cluster.members), mirror: membersMirror },
    waits,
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
  const { cache, table } = core;
  const stopping = new AbortController();
  const lister = createLister({ cache, table, clock });
  const probeHealth = { failureOf: () => undefined };
  const { signal } = stopping;
  const survey = new StatusSurvey({
    ...core,
    peers,
    lister,
    probeHealth,
    onCount: (budget, rows) => core.turns.noteCount(budget, rows),
    defaultPacing: "Serial",
    clock,
    signal,
    onError: () => undefined,
  });
  Object.assign(replica, core, {
    lister,
    membersMirror,
    waits,
    /** As a consistent list and then a bookmark do: each proof arrives behind every earlier event of its kind. */
    prove() {
      const at = clock.now();
      for (const [name, kinds] of Object.entries(STREAMS)) {
        const own = { members: [membersMirror], nodes: replica.nodeSink && [replica.nodeSink] };
        const mirrors = own[name] ?? kinds.map((kind) => cache.mirrors[kind]);
        if (mirrors.length > 0) streams[name].send(() => mirrors.forEach((mirror) => void mirror.prove(at)));
      }
    },
    /** Counts a copy of the pod in another namespace, whose owner reference leads nowhere. */
    countCopy(pod, budget) {
      cache.mirrors.Pod.put({ ...pod, namespace: "copy" });
      const query = { ...budget, namespace: "copy", expectedPods: undefined };
      const none = { reservations: [], unsettled: new Set() };
      if (cache.mirrors.Pod.usable())
        within(clock, 2_000, undefined, (deadline) => cache.select(query, none, [], deadline)).catch(() => undefined);
    },
    /** One round of the status. That is how members are remembered, and peers' waits known, before anyone is disrupted. */
    async surveyStatuses() {
      const statuses = await survey.run(cache.mirrors.XPodDisruptionBudget.all());
      replica.statuses = new Map([...statuses].map(([{ name }, status]) => [name, status]));
    },
  });
  cluster.replicas[slot] = replica;
  for (const owner of cluster.owners.values()) cache.mirrors[owner.kind]?.put(owner);
  for (const budget of cluster.budgets.values()) cache.mirrors.XPodDisruptionBudget.put(budget);
  for (const pod of cluster.pods.values()) cache.mirrors.Pod.put(pod);
  for (const record of cluster.storedRecords.members.values()) membersMirror.put(record);
  for (const record of cluster.storedRecords.leases.values()) waits.sink.put(record);
  void cluster.leases
    .read(cluster.namespace)
    .then((stored) => stored && table.observe(cluster.namespace, stored, false));
  core.run(stopping.signal);
}
