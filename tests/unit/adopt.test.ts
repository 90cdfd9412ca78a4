import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { adopt } from "../../src/commands/adopt/adoption.js";
import { validateBudget } from "../../src/commands/check/findings.js";
import { parseLimit } from "../../src/kube/objects/budget.js";
import { budget } from "../../src/sandbox/manifests.js";

/** Each cluster is a native budget's limit, how many owned pods it selects, and the names of its other pods. */
function adoptFrom(clusters, { name = "db", neighbours = [], metadata, matchLabels = { app: "db" }, ...size } = {}) {
  const copies = clusters.map(([limit, owned, bare = []], index) => ({
    ...{ context: "abcde"[index], namespace: "shop", name, metadata: { name, ...metadata }, selector: { matchLabels } },
    limit: parseLimit(...Object.entries(limit)[0]),
    size: { owned, bare, ...size },
  }));
  const nativeNames = new Map([["shop", new Set([name, ...neighbours])]]);
  return adopt(copies, { contexts: copies.map(({ context }) => context), copies, existing: new Map(), nativeNames });
}
const thrice = (...cluster) => [cluster, cluster, cluster];

/** As Kubernetes' disruption controller works it out, with every pod healthy. */
function roomUnder({ minAvailable, maxUnavailable }, pods) {
  const inPods = (value) => (typeof value === "string" ? Math.ceil((parseInt(value, 10) * pods) / 100) : value);
  return minAvailable === undefined ? Math.min(pods, inPods(maxUnavailable)) : Math.max(0, pods - inPods(minAvailable));
}

test("the fleet gets the room of its tightest cluster that has any, and a person is asked about those with none", async () => {
  const amount = fc.oneof(
    fc.nat(6),
    fc.nat(100).map((percent) => `${percent}%`),
  );
  const limit = fc.oneof(fc.record({ minAvailable: amount }), fc.record({ maxUnavailable: amount }));
  const size = fc.oneof(fc.integer({ min: 1, max: 5 }), fc.integer({ min: 1, max: 300 }));
  const fleets = fc.array(fc.tuple(limit, size), { minLength: 1, maxLength: 5 });
  for (const clusters of await fc.sample(fleets, { seed: 1, numRuns: 2_000 })) {
    const { spec, questions } = adoptFrom(clusters);
    const rooms = clusters.map((cluster) => roomUnder(...cluster));
    const pods = clusters.reduce((sum, [, own]) => sum + own, 0);
    const isMeantToStop = pods === 1 || clusters.every(([own]) => roomUnder(own, 1_000_000) === 0);
    const expected = rooms.some(Boolean) ? Math.min(...rooms.filter(Boolean)) : Number(!isMeantToStop);
    const said = JSON.stringify({ clusters, spec });
    expect([roomUnder(spec, pods), spec.deletePolicy === "Allow"], said).toEqual([expected, expected === 0]);
    expect(
      questions.some((text) => /no room|lets no pod/.test(text)),
      said,
    ).toBe(rooms.includes(0));
  }
});

test.each([
  [thrice({ maxUnavailable: "30%" }, 10), { maxUnavailable: "10%" }],
  [thrice({ maxUnavailable: "10%" }, 3), { maxUnavailable: "3%" }],
  [thrice({ maxUnavailable: "1%" }, 100), { maxUnavailable: 1 }],
  [[[{ minAvailable: "51%" }, 3]], { minAvailable: "51%" }],
  [thrice({ minAvailable: 2 }, 3, ["debug"]), { maxUnavailable: 1 }],
  [
    [
      [{ maxUnavailable: 2 }, 3],
      [{ maxUnavailable: 2 }, 0, ["debug"]],
    ],
    { maxUnavailable: 2 },
  ],
  [thrice({ minAvailable: 1 }, 0, ["one", "two"]), { minAvailable: 5 }],
  [thrice({ maxUnavailable: 2 }, 0), { maxUnavailable: 2 }],
  [thrice({ maxUnavailable: "50%" }, 0), { maxUnavailable: 1 }],
])("%j becomes %j", (clusters, limit) => {
  expect(adoptFrom(clusters).spec).toMatchObject(limit);
});

test.each([
  [{ metadata: { ownerReferences: [{ kind: "Kafka", name: "main" }] } }, "Allow"],
  [{ metadata: { labels: { "app.kubernetes.io/managed-by": "strimzi-cluster-operator" } } }, "Allow"],
  [{ hasCloudNativePg: true }, "Allow"],
  [{ matchLabels: { "cnpg.io/cluster": "orders" } }, "Allow"],
  [{ metadata: { labels: { "app.kubernetes.io/managed-by": "Helm" } } }, undefined],
])("with %j the deletePolicy is %p", (options, policy) => {
  expect(adoptFrom(thrice({ maxUnavailable: 1 }, 3), options).spec.deletePolicy).toBe(policy);
});

test.each([
  [3, { isStateful: true }, true],
  [2, { name: "zookeeper" }, true],
  [3, { isStateful: false }, false],
  [2, { isStateful: true }, false],
])("whether three clusters of %d pods with %j look like a quorum", (pods, options, isQuorum) => {
  const { changes } = adoptFrom(thrice({ maxUnavailable: 1 }, pods), options);
  expect(changes.join().includes(`one quorum, write minAvailable: ${3 * pods - 1}`)).toBe(isQuorum);
});

test("every native budget gets a valid name, which no other in its namespace gets", () => {
  const neighbours = [
    "Kafka_PDB",
    "kafka-pdb",
    "KAFKA:pdb",
    "a.b",
    "a..b",
    "-",
    "_",
    "é",
    "x".repeat(300),
    "x".repeat(301),
  ];
  const names = neighbours.map((name) => adoptFrom([[{ maxUnavailable: 1 }, 3]], { name, neighbours }).name);
  expect(new Set(names).size).toBe(neighbours.length);
  expect(names).toEqual(expect.arrayContaining(["kafka-pdb", "a.b", "a-b"]));
  const problemsOf = (name) => validateBudget({ ...budget("db", { maxUnavailable: 1 }), metadata: { name } }).problems;
  expect(names.flatMap(problemsOf)).toEqual([]);
});
