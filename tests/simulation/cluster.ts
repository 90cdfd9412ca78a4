import { NO_ENTRIES, TABLE_PREFIX } from "../../src/core/leases/entries.js";
import { parseBudget } from "../../src/kube/objects/budget.js";
import { createMemoryStore } from "../../src/kube/storage/memory-store.js";

export const NAMESPACE = "shop";

/** One cluster's API server: what it holds, and the watch events that it sends to the replicas. */
export function createCluster(world, { name, replicas = 1, namespace: home = NAMESPACE, ...traits }) {
  const broadcast = (stream, deliver) => {
    for (const replica of cluster.replicas) replica?.streams?.[stream].send(() => deliver(replica));
  };
  const storedRecords = { members: new Map(), leases: new Map() };
  const records = (stream, sinkOf) =>
    createMemoryStore({
      put(record) {
        storedRecords[stream].set(record.name, record);
        broadcast(stream, (replica) => sinkOf(replica).put(record));
      },
      remove(namespace, recordName, last) {
        storedRecords[stream].delete(recordName);
        broadcast(stream, (replica) => sinkOf(replica).remove(namespace, recordName, last));
      },
    });
  const leases = createMemoryStore({
    put(stored) {
      cluster.leaseWrites++;
      broadcast("leases", ({ table }) => table.sink.put(stored));
    },
    remove(namespace, leaseName, last) {
      // A deleted object has the version of its deletion.
      const damage =
        last.value.damage?.since === "edited" ? { ...last.value.damage, since: last.version } : last.value.damage;
      const event = { ...last, value: { ...last.value, damage } };
      broadcast("leases", ({ table }) => table.sink.remove(namespace, leaseName, event));
    },
  });
  let budgetsMade = 0;

  const cluster = {
    name,
    namespace: home,
    /** How far its clocks are ahead. */
    skewMs: 0,
    /** By name: each node's labels. */
    nodes: new Map(),
    ...traits,
    replicas: Array.from({ length: replicas }),
    pods: new Map(),
    owners: new Map(),
    budgets: new Map(),
    workloads: new Map(),
    /** By a pod's UID: the controller that syncs when that pod is annotated. */
    sleepers: new Map(),
    leaseWrites: 0,
    storedRecords,
    members: records("members", ({ memberCache }) => memberCache),
    waits: records("leases", ({ waits }) => waits.sink),
    putPod(pod) {
      cluster.pods.set(pod.name, pod);
      world.truth.notePods(cluster, pod.app);
      broadcast("pods", ({ caches }) => caches.Pod.put(pod));
    },
    removePod(pod) {
      cluster.pods.delete(pod.name);
      world.truth.notePods(cluster, pod.app);
      broadcast("pods", ({ caches }) => caches.Pod.remove(home, pod.name));
    },
    /** Changes a pod that is not terminating, and returns it as it was. */
    change({ name: podName, uid }, fields) {
      const pod = cluster.pods.get(podName);
      if (pod?.uid !== uid || pod.terminating) return undefined;
      cluster.putPod({ ...pod, ...fields });
      return pod;
    },
    putNode(nodeName, labels) {
      cluster.nodes.set(nodeName, labels);
      broadcast("nodes", ({ nodeSink }) => nodeSink?.put({ namespace: "", name: nodeName, labels }));
    },
    removeNode(nodeName) {
      cluster.nodes.delete(nodeName);
      broadcast("nodes", ({ nodeSink }) => nodeSink?.remove("", nodeName));
    },
    putOwner(owner) {
      cluster.owners.set(owner.name, owner);
      broadcast("owners", ({ caches }) => caches[owner.kind]?.put(owner));
    },
    removeOwner(owner) {
      cluster.owners.delete(owner.name);
      broadcast("owners", ({ caches }) => caches[owner.kind]?.remove(home, owner.name));
    },
    /** The budget of the app of that name. With no `spec` it is deleted. `frozenUntil` in it is on the world's clock. */
    setBudget(app, own, given) {
      const spec = own && world.namespaces ? { namespaces: world.namespaces, ...own } : own;
      const until = spec?.frozenUntil && new Date(spec.frozenUntil + cluster.skewMs).toISOString();
      const annotations = until ? { ...given, "xpdb.form3.tech/frozen-until": until } : given;
      world.note(`${name}: the budget of ${app} is ${JSON.stringify(spec) ?? "deleted"}`);
      world.truth.noteBudget(cluster, app, spec);
      const { uid = `${name}-budget-${budgetsMade++}`, generation = 0 } = cluster.budgets.get(app) ?? {};
      const metadata = { namespace: home, name: app, uid, generation: generation + 1, annotations };
      const budget = spec && parseBudget({ metadata, spec: { selector: { matchLabels: { app } }, ...spec } });
      if (budget) cluster.budgets.set(app, budget);
      else cluster.budgets.delete(app);
      broadcast("budgets", ({ caches }) =>
        budget ? caches.XPodDisruptionBudget.put(budget) : caches.XPodDisruptionBudget.remove(home, app),
      );
    },
    leases,
    readLease: () => leases.read(TABLE_PREFIX + home),
    async damageLease() {
      const stored = await cluster.readLease();
      const damage = { cause: "nonsense", content: String(world.ids++), since: "edited" };
      world.note(`${name}: the Lease is overwritten with nonsense`);
      await leases.write(TABLE_PREFIX + home, { namespace: home, entries: NO_ENTRIES, damage }, stored);
    },
    async deleteLease() {
      world.note(`${name}: the Lease is deleted by hand`);
      const stored = await cluster.readLease();
      if (stored) await leases.remove(stored);
      for (const replica of cluster.replicas) replica?.streams.leases.flush();
    },
  };
  return cluster;
}
