import { expect, test } from "bun:test";
import { startTimes } from "../../src/commands/explain/estimate.js";
import { COUNTS_CAUSE } from "../../src/kube/reads/eviction.js";
import { startPendingPods } from "../../src/sandbox/controllers.js";
import { insert } from "../../src/sandbox/writes.js";
import { eventually, expectNarrow, flat } from "../support/basics.js";
import { startSandbox } from "./sandbox.js";

const PARALLEL = { pacing: "Parallel" };
const shows = (cluster, expected) => eventually(async () => expect(await cluster.status()).toMatchObject(expected));
const refuseStatuses = ({ method, url }) =>
  method === "PATCH" && url.endsWith("/db/status") ? new Response("", { status: 500 }) : undefined;

async function deploy(spec = PARALLEL) {
  const sandbox = await startSandbox();
  for (const cluster of [sandbox.a, sandbox.b]) await cluster.setBudget("db", spec);
  await shows(sandbox.a, { observedGeneration: 2, currentHealthy: 6, conditions: [{}] });
  const explain = async (...args) => JSON.parse((await sandbox.xpdb("explain", "-ojson", ...args)).stdout);
  return { ...sandbox, explain };
}

test("the table has the counts behind the verdict, however old the status is", async () => {
  await using sandbox = await deploy();
  const { a, b, xpdb, explain } = sandbox;
  a.apiServer.intercept = refuseStatuses;
  await b.fail("db-1");
  const text = await eventually(async () => {
    const { stdout } = await xpdb("explain", "db-0");
    return stdout.includes("cannot go") && flat(stdout);
  });
  expect(text).toMatch(
    /5 healthy of 6.* a 3\/3 - b 2\/3 db-1 \(NotReady\).*kubectl --context=b -n shop describe pod db-1/,
  );
  expect(text).not.toMatch(/has waited|Waiting/);
  expect(await explain("--node", "node-1")).toMatchObject({
    goesOnByItself: false,
    pods: [{ reason: "NoRoom" }, { reason: "NoRoom" }],
  });

  // An older guard does not say what it counted.
  a.apiServer.intercept = async (request) => {
    if (!request.url.includes("/eviction") || request.headers.has("x-again")) return refuseStatuses(request);
    const headers = { ...Object.fromEntries(request.headers), "x-again": "1" };
    const reply = await fetch(request.url, {
      method: "POST",
      headers,
      body: await request.text(),
      tls: { ca: sandbox.authority.cert },
    });
    return Response.json(JSON.parse((await reply.text()).replace(COUNTS_CAUSE, "")), { status: reply.status });
  };
  expect(await explain("db-0")).toEqual(expect.not.objectContaining({ clusters: expect.anything() }));

  a.apiServer.intercept = undefined;
  await shows(a, { currentHealthy: 5 });
  a.apiServer.intercept = refuseStatuses;
  await b.ready();
  await eventually(async () => (await explain("db-0")).allowed);
  const { goesOnByItself, pods } = await explain("--node", "node-1");
  expect([goesOnByItself, pods.map(({ clusters }) => clusters)]).toEqual([true, [undefined, undefined]]);
});

test("a drain that waits only for a Pending replacement or a lock goes on by itself, and one behind a broken pod does not", async () => {
  await using sandbox = await deploy({ pacing: "Serial" });
  const { b, xpdb, explain } = sandbox;
  const exitCode = async (...args) => (await xpdb("explain", "--exit-code", ...args)).code;
  expect(await b.evict("db-0")).toMatchObject({ status: 201 });
  expect(flat((await xpdb("explain", "--node", "node-1")).stdout)).toMatch(
    /can be drained. 0 of 2 pods can go now.*awaited: db-0 in b \(Pending\)/,
  );
  expect([await exitCode("--node", "node-1"), await exitCode("--all-nodes"), await exitCode("db-0")]).toEqual([
    0, 0, 3,
  ]);
  startPendingPods(b.apiServer.store, "shop");
  expect(await explain("--node", "node-1")).toMatchObject({ goesOnByItself: true });

  await b.fail("db-0");
  await eventually(async () => (await exitCode("--node", "node-1")) === 3);
  const { code, stdout } = await xpdb("explain", "--all-nodes");
  expectNarrow(stdout);
  expect([code, flat(stdout)]).toEqual([
    0,
    expect.stringMatching(/^2 of 2 nodes cannot be fully drained now.*node-1 2 2 stuck: NoRoom/),
  ]);
  expect(stdout.match(/^Why /gm)).toHaveLength(1);
});

test("a native budget that waits for a Pending pod does not make a drain stuck either", async () => {
  await using sandbox = await deploy({ ...PARALLEL, maxUnavailable: 3 });
  const { a, explain } = sandbox;
  await a.evict("db-0");
  const spec = { selector: { matchLabels: { app: "db" } } };
  const status = { observedGeneration: 1, disruptionsAllowed: 0, currentHealthy: 2, desiredHealthy: 2 };
  insert(a.apiServer.store, "poddisruptionbudgets", "shop", { metadata: { name: "db" }, spec, status });
  expect(await explain("--node", "node-2")).toMatchObject({ goesOnByItself: true, pods: [{ reason: "NativeBudget" }] });
  startPendingPods(a.apiServer.store, "shop");
  expect(await explain("--node", "node-2")).toMatchObject({ goesOnByItself: false });
});

test.each([
  [PARALLEL, [60, 0], 120],
  [{ ...PARALLEL, minReadySeconds: 2 }, [65, 0], 130],
  [{ ...PARALLEL, maxUnavailable: 2 }, [0, 0], 60],
  [{ pacing: "Serial", maxUnavailable: 3 }, [5, 0], 10],
])("under %j, the nodes' drains take %j s by themselves, and %d s in a row", async (spec, each, all) => {
  await using sandbox = await deploy(spec);
  const { nodes, estimatedSeconds } = await sandbox.explain("--all-nodes", "--replacement-time=1m");
  expect([nodes.map((node) => node.estimatedSeconds), estimatedSeconds]).toEqual([each, all]);
  expect((await sandbox.explain("-l", "kubernetes.io/hostname=node-2")).nodes).toMatchObject([{ node: "node-2" }]);
});

test("a replacement is expected to take as long as its siblings did, leaving out those that have been unready since", () => {
  const owner = { uid: "db" };
  const pods = [20_000, 40_000, 50_000, 86_400_000, 86_400_000].map((readyAt) => ({ owner, createdAt: 0, readyAt }));
  const startMsOf = startTimes([...pods, { owner, createdAt: 0, readyAt: 900_000, restarts: { main: 1 } }]);
  expect([startMsOf({ owner }), startMsOf({ owner: { uid: "new" } })]).toEqual([40_000, 30_000]);
});
