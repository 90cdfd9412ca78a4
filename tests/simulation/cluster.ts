import { parseBudget } from "../../src/budget/budget.js";
import { createMemoryStore } from "../../src/leases/memory-store.js";

export const NAMESPACE = "shop";
const LABELS = { app: "db" };

/** The truth about one cluster: what its API server holds, and what its controllers and kubelets do. */
export function createCluster(world, name, { size, replicaCount, inMemory }) {
  const { scheduler, random } = world;
  const ref = { apiVersion: "apps/v1", kind: "StatefulSet", name: "db", uid: `${name}-set` };
  const records = createMemoryStore();
  let made = 0;
  const broadcast = (stream, deliver) => {
    for (const replica of cluster.replicas) replica?.[stream].send(() => deliver(replica));
  };

  function put(pod) {
    cluster.pods.set(pod.name, pod);
    world.history.noteHealth(name, pod, pod.ready && !pod.terminating);
    broadcast("objects", (replica) => replica.seePod(pod));
  }

  const change = (uid, fields) => {
    const pod = [...cluster.pods.values()].find((candidate) => candidate.uid === uid && !candidate.terminating);
    if (pod) put({ ...pod, ...fields });
    return pod;
  };

  function create(podName, ready) {
    const uid = `${name}${made++}`;
    const phase = ready ? "Running" : "Pending";
    put({ namespace: NAMESPACE, name: podName, uid, labels: LABELS, owner: ref, phase, ready, terminating: false });
    if (!ready) scheduler.after(random.between(0, random.pick([500, 5_000, 60_000])), () => cluster.recover(uid));
  }

  const cluster = {
    name,
    size,
    inMemory,
    owner: { namespace: NAMESPACE, name: "db", uid: ref.uid, scale: size, deleting: false, labels: LABELS },
    pods: new Map(),
    budget: undefined,
    replicas: Array.from({ length: replicaCount }),
    change,
    recover: (uid) => change(uid, { phase: "Running", ready: true }),
    setBudget(spec) {
      const generation = (cluster.budget?.generation ?? 0) + 1;
      const metadata = { namespace: NAMESPACE, name: "db", uid: `${name}-budget`, generation };
      const budget = parseBudget({ metadata, spec: { selector: { matchLabels: LABELS }, ...spec } });
      cluster.budget = budget;
      broadcast("objects", ({ cache }) => cache.mirrors.XPodDisruptionBudget.put(budget));
    },
    commitDelete(uid) {
      const pod = change(uid, { terminating: true });
      if (!pod) return;
      world.note(`${name}: the delete of ${pod.name} (${uid}) commits`);
      scheduler.after(random.between(0, random.pick([20, 3_000])), () => {
        cluster.pods.delete(pod.name);
        broadcast("objects", ({ cache }) => cache.mirrors.Pod.remove(NAMESPACE, pod.name));
        create(pod.name, false);
      });
    },
    leases: {
      read: records.read,
      async write(namespace, entries, previous, damage) {
        const stored = await records.write(namespace, entries, previous);
        if (stored === "conflict") return stored;
        if (damage) stored.unreadable = damage;
        broadcast("leaseEvents", ({ table }) => table.observe(namespace, stored, false));
        return stored;
      },
      async remove(namespace, previous) {
        const outcome = await records.remove(namespace, previous);
        if (outcome === "removed") broadcast("leaseEvents", ({ table }) => table.observe(namespace, previous, true));
        return outcome;
      },
    },
  };
  for (let ordinal = 0; ordinal < size; ordinal++) create(`db-${ordinal}`, true);
  return cluster;
}
