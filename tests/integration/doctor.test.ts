import { expect, test } from "bun:test";
import { join } from "node:path";
import { describeInstallation } from "../../src/commands/demo/installation.js";
import { createPeerReportStore, reportNameOf } from "../../src/kube/storage/peer-reports.js";
import { freePort } from "../../src/sandbox/ports.js";
import { insert } from "../../src/sandbox/writes.js";
import { eventually, metric, ROOT, timed } from "../support/basics.js";
import { run } from "../support/processes.js";
import { startSandbox } from "./sandbox.js";

const HOME = "kube-system";

/** What doctor finds on one topic, each as its level and its text. */
async function findings({ directory }, topic, ...args) {
  const flags = [`--kubeconfig=${directory}/kubeconfig`, "-ojson", ...args];
  const { stdout } = await run(process.execPath, [join(ROOT, "src/commands/main.ts"), "doctor", ...flags]);
  return JSON.parse(stdout).results.flatMap((result) =>
    result.topic === topic ? `${result.level} ${result.text}` : [],
  );
}

function reportsOf({ api }) {
  const store = createPeerReportStore(api, HOME);
  return {
    replicas: async () =>
      (await timed((deadline) => store.list(HOME, deadline))).map(({ value }) => value.replica).sort(),
    add: (replica, ageMs, peers) =>
      timed((deadline) =>
        store.write(
          reportNameOf(replica),
          { namespace: HOME, replica, writtenAt: Date.now() - ageMs, peers },
          undefined,
          deadline,
        ),
      ),
  };
}

const peerOf = ({ args }) => args.find((flag) => flag.startsWith("--remote-endpoints=")).split("=")[1];

test("doctor passes a peer that the guard reaches and this machine cannot", async () => {
  await using sandbox = await startSandbox({ names: ["a", "b"] });
  const { a } = sandbox;
  describeInstallation(a);
  // Without these, doctor could not even start a call.
  a.apiServer.store.remove("secrets", a.apiServer.store.get("secrets", HOME, "x-pdb"));
  expect(await findings(a, "peers")).toEqual([expect.stringMatching(/^ok \S+ \(b\) answers in \d/)]);
  expect(await metric(a.guard.ports.metrics, "xpdb_ready")).toBe(1);
});

test("doctor fails a peer that one replica cannot reach although this machine can, and heeds no stale report", async () => {
  await using sandbox = await startSandbox({ names: ["a", "b"] });
  const { a } = sandbox;
  describeInstallation(a);
  const peers = [{ endpoint: peerOf(a), failure: "no answer in time" }];
  await reportsOf(a).add("gone", 60_000, peers);
  expect(await findings(a, "peers")).toEqual([expect.stringMatching(/^ok /)]);
  await reportsOf(a).add("behind-a-firewall", 0, peers);
  expect(await findings(a, "peers")).toEqual([`FAIL behind-a-firewall cannot reach ${peerOf(a)}: no answer in time`]);
  expect(await findings(a, "peers", `--remote-endpoints=${peerOf(a)}`)).toEqual([expect.stringMatching(/^ok /)]);
});

test("a replica reports a peer that is down, deletes abandoned reports, and withdraws its own when it stops", async () => {
  const dead = `127.0.0.1:${freePort()}`;
  await using sandbox = await startSandbox({ names: ["a"], peers: () => [dead] });
  const { a } = sandbox;
  const reports = reportsOf(a);
  await Promise.all([reports.add("killed", 3_600_000, []), reports.add("other", 0, [])]);
  describeInstallation(a);
  expect(await findings(a, "peers")).toEqual([expect.stringMatching(/^FAIL guard cannot reach .*connection refused/)]);
  await eventually(async () => expect(await reports.replicas()).toEqual(["guard", "other"]));
  await a.guard.stop();
  expect(await reports.replicas()).toEqual(["other"]);
});

test("doctor says that it has not checked the peers of a guard that reports nothing", async () => {
  await using sandbox = await startSandbox({ names: ["a", "b"], args: () => ["--lease-store=memory"] });
  describeInstallation(sandbox.a);
  expect(await findings(sandbox.a, "peers")).toEqual([
    expect.stringMatching(/^warn not checked: no guard has reported/),
  ]);
});

test("doctor fails a peer that answers, but cannot count", async () => {
  await using sandbox = await startSandbox({ names: ["a", "b"] });
  const { a, b } = sandbox;
  describeInstallation(a);
  b.apiServer.intercept = () => new Response("etcd is down", { status: 500 });
  await eventually(async () => (await a.status()).clusters.some(({ reachable }) => !reachable));
  expect(await findings(a, "budgets")).toEqual([
    expect.stringMatching(/^FAIL b gives no counts for budget shop\/db: /),
  ]);
  b.apiServer.intercept = undefined;
});

const waiting = (reason, more) => ({
  containerStatuses: [{ image: "x:1", state: { waiting: { reason, message: "why" } }, ...more }],
});
const crashed = { lastState: { terminated: { exitCode: 1, message: "starting\ncannot serve\n" } } };
const condition = (type, status) => ({ conditions: [{ type, status, message: "why" }] });

test.each([
  ["a pod with no node", condition("PodScheduled", "False"), {}, ["FAIL pod new is Pending, with no node: why"]],
  [
    "an image that is missing",
    waiting("ImagePullBackOff"),
    {},
    ["FAIL pod new cannot pull x:1: ImagePullBackOff: why"],
  ],
  ["a crash", waiting("CrashLoopBackOff", crashed), {}, ["FAIL pod new exited with status 1: cannot serve"]],
  [
    "a bad setting",
    waiting("CreateContainerConfigError"),
    {},
    ["FAIL pod new cannot start: CreateContainerConfigError: why"],
  ],
  ["a crash that is over", { containerStatuses: [{ ready: true, ...crashed }] }, {}, []],
  ["a pod that was evicted", { phase: "Failed", ...waiting("CrashLoopBackOff", crashed) }, {}, []],
  ["a quota", {}, condition("ReplicaFailure", "True"), ["FAIL its pods cannot be created: why"]],
  [
    "a rollout",
    waiting("ContainerCreating"),
    { replicas: 2 },
    [expect.stringMatching(/^warn its rollout has not finished: 1 of 2/)],
  ],
  [
    "a rollout not yet begun",
    {},
    { observedGeneration: 0 },
    [expect.stringMatching(/^warn its rollout has not finished: 0 of 1/)],
  ],
  [
    "a rollout that gave up",
    {},
    { replicas: 2, ...condition("Progressing", "False") },
    [expect.stringMatching(/^FAIL .* has stopped/)],
  ],
])("while every wanted replica is ready, doctor judges %s", async (_, podStatus, deploymentStatus, expected) => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const { store } = sandbox.a.apiServer;
  describeInstallation(sandbox.a);
  const labels = { app: "guard" };
  const { spec, status, ...rest } = store.get("deployments", HOME, "x-pdb");
  store.put("deployments", {
    ...rest,
    spec: { ...spec, selector: { matchLabels: labels } },
    status: { ...status, ...deploymentStatus },
  });
  insert(store, "pods", HOME, { metadata: { name: "new", labels }, spec: {}, status: podStatus });
  expect(await findings(sandbox.a, "guard")).toEqual([
    expect.stringMatching(/^ok .* 1 of 1 replicas ready/),
    ...expected,
  ]);
});
