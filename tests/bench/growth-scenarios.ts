// What the growth table puts into each simulated cluster, and which pod each of its decisions is about.
import { MAX_ENTRIES } from "../../src/core/history/entries.js";
import { nameOfHistory } from "../../src/core/history/writer.js";
import { createApi } from "../../src/kube/client/api.js";
import { findTarget } from "../../src/kube/client/kubeconfig.js";
import { createHistoryStore } from "../../src/kube/storage/history-store.js";
import { reviewOf } from "../../src/sandbox/admit.js";
import { READY } from "../../src/sandbox/controllers.js";
import { budget, podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { insert } from "../../src/sandbox/writes.js";
import { range, timed } from "../support/basics.js";
import { bulkyPod } from "./workload.js";

/** Room for every sample, each of which takes another pod. */
const ROOMY = { maxUnavailable: 500, pacing: "Parallel" };
const ZONE = "topology.kubernetes.io/zone";

function addSet(store, name, pods, labels, { template = labels, namespace = "shop", nodeOf } = {}) {
  const set = statefulSet(name, pods);
  const { metadata } = insert(store, "statefulsets", namespace, {
    ...set,
    spec: { ...set.spec, template: podTemplate(template) },
  });
  for (const ordinal of range(pods)) {
    const pod = bulkyPod(`${name}-${ordinal}`, labels, metadata);
    const spec = nodeOf ? { ...pod.spec, nodeName: nodeOf(ordinal) } : pod.spec;
    insert(store, "pods", namespace, { ...pod, spec, status: READY });
  }
}

function addBudget(store, name, spec, namespace = "shop") {
  insert(store, "xpoddisruptionbudgets", namespace, budget(name, spec));
}

const appNames = (count) => range(count).map((index) => `app-${index}`);

export const budgets = (count, pods) => ({
  podOf: (index) => `app-${index % count}-${Math.floor(index / count)}`,
  fill(store) {
    for (const app of appNames(count)) {
      addSet(store, app, pods, { app });
      addBudget(store, app, ROOMY);
    }
  },
});

export const unguardedPods = (count) => ({
  ...budgets(100, 3),
  fill(store) {
    budgets(100, 3).fill(store);
    for (const app of appNames(count / 100)) addSet(store, app, 100, { app }, { namespace: "default" });
  },
});

export const owners = (count, spec = {}) => ({
  podOf: (index) => `s${index}-0`,
  fill(store) {
    for (const shard of range(count).map((index) => `s${index}`)) addSet(store, shard, 1, { app: "db", shard });
    addBudget(store, "db", { ...ROOMY, ...spec });
  },
});

export const groups = (count) => owners(count, { groupBy: ["shard"] });

/** A group whose label is not in the template is counted by its members. */
export const members = (count) => ({
  podOf: (index) => `db-${index}`,
  fill(store) {
    addSet(store, "db", count, { app: "db", shard: "s" }, { template: { app: "db" } });
    addBudget(store, "db", { ...ROOMY, groupBy: ["shard"] });
  },
});

export const nodes = (count) => ({
  podOf: (index) => `db-${index}`,
  fill(store) {
    for (const index of range(count)) {
      const labels = { "kubernetes.io/hostname": `node-${index}`, [ZONE]: `zone-${index % 3}` };
      insert(store, "nodes", undefined, { metadata: { name: `node-${index}`, labels } });
    }
    addSet(store, "db", 100, { app: "db" }, { nodeOf: (ordinal) => `node-${ordinal}` });
    addBudget(store, "db", { ...ROOMY, withinOneDomain: { topologyKey: ZONE, maxUnavailable: "100%" } });
  },
});

export const namespaces = (count) => ({
  podOf: (index) => `db-${index}`,
  fill(store) {
    const others = range(count - 1).map((index) => `shop-${index}`);
    for (const name of others) insert(store, "namespaces", undefined, { metadata: { name } });
    for (const namespace of ["shop", ...others]) {
      addSet(store, "db", namespace === "shop" ? 100 : 3, { app: "db" }, { namespace });
      addBudget(store, "db", { ...ROOMY, namespaces: ["shop", ...others] }, namespace);
    }
  },
});

/** Each of the 100 budgets has a history already, which its approval then adds to. */
export const history = (count) => ({
  ...budgets(100, 3),
  async prepare({ kubeconfig, home }) {
    if (count > MAX_ENTRIES.allowed) throw new Error(`a history keeps only ${MAX_ENTRIES.allowed} approvals`);
    const store = createHistoryStore(createApi(findTarget({ kubeconfig, env: {} }), "bench"), home);
    for (const name of appNames(100)) {
      const entries = range(count).map((index) => ({
        ...{ kind: "allowed", at: Date.now() - 1_000 * (count - index), pod: `${name}-0`, uid: crypto.randomUUID() },
        ...{ user: "admin", action: "eviction", reason: "WithinBudget", detail: "the budget has 9 healthy of 9" },
      }));
      const record = { namespace: "shop", budget: name, cluster: "c0", entries };
      await timed((deadline) => store.write(nameOfHistory({ namespace: "shop", name }), record, undefined, deadline));
    }
  },
});

export const waiters = (count) => ({
  expected: 429,
  podOf: () => "db-0",
  fill(store) {
    addSet(store, "db", 3, { app: "db" });
    addBudget(store, "db", { maxUnavailable: 0 });
  },
  /** A refused controller keeps its place without trying again. */
  async prepare({ send, server }) {
    const oldObject = server.store.get("pods", "shop", "db-1");
    const body = reviewOf({ namespace: "shop", name: "db-1", dryRun: false, oldObject });
    for (const index of range(count - 1))
      await send(JSON.stringify({ ...body, request: { ...body.request, userInfo: { username: `user-${index}` } } }));
  },
});
