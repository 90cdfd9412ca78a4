import { expect, test } from "bun:test";
import { parseSelector } from "../../src/budget/selector.js";
import { createCache } from "../../src/cache/cache.js";
import { OWNER_KINDS, trimOwner } from "../../src/cache/owner.js";
import { aPod } from "../support/objects.js";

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
async function count({ pods = [], owners = [], unseen = [], reservations = [] }) {
  const live = { owner: async (_, { name }) => unseen.find(([, candidate]) => candidate.name === name)?.[1] };
  const cache = createCache(live, { now: () => 0 });
  for (const kind of ["Pod", ...OWNER_KINDS]) cache.mirrors[kind].prove(0);
  for (const each of pods) cache.mirrors.Pod.put(each);
  for (const [kind, each] of owners) cache.mirrors[kind].put(each);
  const { counts } = await cache.count(scope, { reservations, unsettled: new Set() }, [], undefined);
  return `${counts.healthy} of ${counts.expected}`;
}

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
    { unseen: [owner("StatefulSet", "db", 3)], pods: [pod("p", ownedBy("StatefulSet", "db"))] },
    "1 of 3",
  ],
  ["a pod whose controller is gone adds nothing", { pods: [pod("p", ownedBy("StatefulSet", "db"))] }, "1 of 0"],
  [
    "nor does one whose controller is being deleted",
    {
      owners: [owner("StatefulSet", "db", 3, { deletionTimestamp: "now" })],
      pods: [pod("p", ownedBy("StatefulSet", "db"))],
    },
    "1 of 0",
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
