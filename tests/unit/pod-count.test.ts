import { expect, test } from "bun:test";
import { LocalCluster } from "../../src/core/cluster/cluster.js";
import { createMemberCache } from "../../src/core/cluster/member-store.js";
import { createQuery } from "../../src/core/model/query.js";
import { parseSelector } from "../../src/core/model/selector.js";
import { trimOwner } from "../../src/kube/objects/owner.js";
import { createMemoryStore } from "../../src/kube/storage/memory-store.js";
import { timed } from "../support/basics.js";
import { aBudget, aPod } from "../support/objects.js";

const scope = { namespace: "shop", selector: parseSelector({ matchLabels: { app: "db" } }) };
const ownedBy = (kind, name) => [{ apiVersion: "apps/v1", kind, name, uid: name, controller: true }];
const pod = (name, ownerReferences, status) => aPod({ name, uid: name, ownerReferences }, status);
const owner = (kind, name, replicas, metadata = {}, app = "db") => [
  kind,
  trimOwner(kind, {
    metadata: { namespace: "shop", name, uid: name, ...metadata },
    spec: { replicas, template: { metadata: { labels: { app } } } },
  }),
];

/** `unseen` are owners that exist, and that the cache has not heard of yet. */
async function count({ pods = [], owners = [], unseen = [], reservations = [], budgets = [] }) {
  const clock = { now: () => 0, wallTime: () => 0, after: () => () => undefined };
  const live = {
    owner: async (_, { name }) => unseen.find(([, candidate]) => candidate.name === name)?.[1],
    pods: async () => pods,
  };
  const cache = createMemberCache(clock);
  const cluster = new LocalCluster({ live, memberStorage: { cache, store: createMemoryStore(cache) }, clock });
  const { caches } = cluster;
  for (const each of Object.values(caches)) each.markFresh(0);
  for (const each of pods) caches.Pod.put(each);
  for (const each of budgets) caches.XPodDisruptionBudget.put(each);
  for (const [kind, each] of owners) caches[kind].put(each);
  const reserved = { reservations, undecided: new Set() };
  const { counts } = await timed((deadline) => cluster.count(createQuery(scope), reserved, [], deadline));
  return `${counts.healthy} of ${counts.expected}`;
}

const custom = (name, scale) => ["", { apiVersion: "apps/v1", kind: "Custom", name, uid: name, scale }];
const rollout = [
  owner("Deployment", "web", 3),
  owner("ReplicaSet", "old", 2, { ownerReferences: ownedBy("Deployment", "web") }),
  owner("ReplicaSet", "new", 2, { ownerReferences: ownedBy("Deployment", "web") }),
];
const reserved = (uid, labels) => [{ id: "r", uid, pod: uid, labels }];

test.each([
  [
    "a Deployment stands for all its ReplicaSets",
    { owners: rollout, pods: [pod("p", ownedBy("ReplicaSet", "old")), pod("q", ownedBy("ReplicaSet", "new"))] },
    "2 of 3",
  ],
  [
    "an owner with no pods is found by its template",
    { owners: [owner("StatefulSet", "db", 3), owner("StatefulSet", "x", 9, {}, "x")] },
    "0 of 3",
  ],
  [
    "a retired ReplicaSet's template does not count",
    {
      owners: [
        owner("Deployment", "web", 3, {}, "x"),
        owner("ReplicaSet", "old", 0, { ownerReferences: ownedBy("Deployment", "web") }),
      ],
    },
    "0 of 0",
  ],
  [
    "an owner that the cache has not seen yet is read live",
    { unseen: [owner("StatefulSet", "db", 3)], pods: [pod("db-0", ownedBy("StatefulSet", "db"))] },
    "1 of 3",
  ],
  ["a pod whose controller is gone makes no room", { pods: [pod("db-0", ownedBy("StatefulSet", "db"))] }, "0 of 0"],
  [
    "nor does one whose controller is being deleted",
    {
      owners: [owner("StatefulSet", "db", 3, { deletionTimestamp: "now" })],
      pods: [pod("db-0", ownedBy("StatefulSet", "db"))],
    },
    "0 of 0",
  ],
  [
    "an owner that is orphaning its pods keeps its scale",
    {
      owners: [owner("StatefulSet", "db", 3, { deletionTimestamp: "now", finalizers: ["orphan"] })],
      pods: [pod("db-0", ownedBy("StatefulSet", "db"))],
    },
    "1 of 3",
  ],
  [
    "a reference that borrows another owner's UID does not hide that owner",
    {
      unseen: [custom("q", 3)],
      pods: [pod("p", ownedBy("Custom", "q")), pod("copy", [{ ...ownedBy("Custom", "other")[0], uid: "q" }])],
    },
    "1 of 3",
  ],
  [
    "a ReplicaSet's controller stands for it if it has a scale",
    {
      owners: [owner("ReplicaSet", "set", 2, { ownerReferences: ownedBy("Custom", "top") })],
      unseen: [custom("top", 3)],
    },
    "0 of 3",
  ],
  [
    "and not if it has none",
    { owners: [owner("ReplicaSet", "set", 2, { ownerReferences: ownedBy("Custom", "top") })], unseen: [custom("top")] },
    "0 of 2",
  ],
  [
    "a StatefulSet's controller never does",
    {
      owners: [owner("StatefulSet", "db", 2, { ownerReferences: ownedBy("Custom", "top") })],
      unseen: [custom("top", 9)],
    },
    "0 of 2",
  ],
  [
    "expectedPods takes the place of the owners' scale",
    {
      owners: [owner("StatefulSet", "db", 3)],
      pods: [pod("p")],
      budgets: [aBudget({ selector: { matchLabels: { app: "db" } }, expectedPods: 2 })],
    },
    "1 of 2",
  ],
  ["a finished pod counts as nothing", { pods: [pod("p", undefined, { phase: "Succeeded" }), pod("q")] }, "1 of 1"],
  [
    "a reserved pod is not healthy, and is expected once",
    { pods: [pod("p")], reservations: reserved("p", { app: "db" }) },
    "0 of 1",
  ],
  [
    "a bare pod that is gone stays expected while it is reserved",
    { reservations: reserved("p", { app: "db" }) },
    "0 of 1",
  ],
  ["but only for the selectors that matched it", { reservations: reserved("p", { app: "x" }) }, "0 of 0"],
])("%s", async (_, world, expected) => {
  expect(await count(world)).toBe(expected);
});
