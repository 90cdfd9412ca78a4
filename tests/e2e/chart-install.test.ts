import { expect, test } from "bun:test";
import { join } from "node:path";
import { SWITCH_OFF } from "../../src/commands/shared/steps.js";
import { PENDING_DISRUPTION } from "../../src/core/model/pod.js";
import { budget, podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { freePort } from "../../src/sandbox/ports.js";
import { countBy, eventually, expectNarrow, flat, ROOT, scratchDirectory } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { EXECUTABLE } from "../support/guards.js";
import { output, run } from "../support/processes.js";
import { CHART, helm } from "./chart.js";
import { clearBudgets, runChartPod, uninstall } from "./chart-pods.js";
import { ALLOWED, expectRefusal, until } from "./fleet.js";
import { controlPlanes } from "./planes.js";

/** Installs the chart in all three control planes with real helm, and runs each one's guard. */
async function installEverywhere() {
  const { planes } = await controlPlanes();
  await using cleanup = new AsyncDisposableStack();
  const directory = cleanup.use(scratchDirectory()).path;
  const ports = planes.map(freePort);
  const clusters = planes.flatMap(({ name }, index) => ["--cluster", `${name}=127.0.0.1:${ports[index]}`]);
  await output(EXECUTABLE, ["certs", "--format=secrets", "--out", directory, ...clusters]);
  cleanup.defer(() => Promise.all(planes.map((plane) => uninstall(plane, "charted"))));
  const install = async (plane, index) => {
    await clearBudgets(plane);
    await plane.in("x-pdb").createNamespace();
    await plane.kubectl(["apply", "-f", join(directory, plane.name, "secrets.yaml")]);
    const values = [
      "-f",
      join(directory, plane.name, "values.yaml"),
      "--set",
      "networkPolicy.enabled=true,resourceQuota.enabled=true",
    ];
    expect(
      await helm(["install", "x-pdb", CHART, "-n", "x-pdb", "--kubeconfig", plane.kubeconfig, ...values]),
    ).toMatchObject({ code: 0 });
    const { guard } = cleanup.use(await runChartPod(plane, { directory, controllerPort: ports[index] }));
    const client = plane.in("charted");
    await client.createNamespace();
    await client.create(statefulSet("db", 3));
    await client.ready();
    await client.create(budget("db", { maxUnavailable: 1 }));
    return {
      ...client,
      plane,
      guard,
      doctor: (...args) => run(EXECUTABLE, ["doctor", ...args, "--kubeconfig", plane.kubeconfig]),
    };
  };
  const [a, b, c] = await Promise.all(planes.map(install));
  for (const cluster of [a, b, c]) await eventually(async () => (await cluster.status()).currentHealthy === 9);
  const kept = cleanup.move();
  return { a, b, c, [Symbol.asyncDispose]: () => kept.disposeAsync() };
}

const pod = (name, metadata) => ({
  apiVersion: "v1",
  kind: "Pod",
  ...podTemplate({}),
  metadata: { name, ...metadata },
});

test("the installed chart guards the fleet with its own permissions, and cannot block its own recovery", async () => {
  await using fleet = await installEverywhere();
  const { a, b, c } = fleet;
  const race = await Promise.all([a.evict("db-0"), b.evict("db-0"), c.deletePod("db-0")]);
  expect(countBy(race.map(({ status }) => status === 429))).toEqual({ true: 2, false: 1 });
  expectRefusal(await b.evict("db-1"), "NoRoom", "8 healthy of 9");
  await Promise.all([a, b, c].map((cluster) => cluster.ready()));
  await b.annotate("db-1", { "pre-activity.xpdb.form3.tech/flush": "" });
  expectRefusal(await b.evict("db-1"), "PreActivity");
  expect((await b.get("Pod", "db-1")).metadata.annotations[PENDING_DISRUPTION]).toBe("true");
  await until(b, "db-2", ALLOWED);
  expect(await b.evict("db-2")).toMatchObject(ALLOWED);
  await eventually(async () => expect(await b.events("Accepted")).not.toBeEmpty());
  expect(b.guard.stderr).not.toMatch(/forbidden|missing permission/);

  const [system, own] = [a.plane.in("kube-system"), a.plane.in("x-pdb")];
  await system.create(pod("dns", { annotations: { "pre-activity.xpdb.form3.tech/flush": "" } }));
  expectRefusal(await system.deletePod("dns"), "PreActivity");
  await a.create(pod("terminating", { labels: { lingers: "yes" } }));
  await a.deletePod("terminating");
  await a.create(pod("mirror", { annotations: { "kubernetes.io/config.mirror": "x" } }));
  for (const [name, reason] of [
    ["preempted", "PreemptionByScheduler"],
    ["half-evicted", "EvictionByEvictionAPI"],
  ]) {
    await a.create(pod(name));
    // Without a time, the disruption controller takes the condition for a stale one and clears it.
    const lastTransitionTime = new Date().toISOString();
    await a.setStatus("Pod", name, {
      conditions: [{ type: "DisruptionTarget", status: "True", reason, lastTransitionTime }],
    });
  }

  const containers = [{ name: "main", image: "example/db" }];
  const initContainers = [{ name: "sidecar", image: "example/sidecar", restartPolicy: "Always" }];
  await a.create({ ...pod("gated"), spec: { containers, initContainers, schedulingGates: [{ name: "later" }] } });

  await Promise.all([a, b, c].map(({ guard }) => guard.stop("SIGKILL")));
  // With the guard down, an update that reached it would fail.
  for (const [name, patch, ...subresource] of [
    ["db-1", { metadata: { labels: { role: "primary" }, annotations: { note: "x" } } }],
    ["db-1", { metadata: { finalizers: ["tests.invalid/keep"] } }],
    ["db-1", { metadata: { finalizers: null } }],
    ["db-1", { status: { message: "x" } }, "status"],
    ["db-1", { spec: { ephemeralContainers: [{ name: "debug", image: "example/shell" }] } }, "ephemeralcontainers"],
    ["gated", { spec: { nodeSelector: { pool: "db" } } }],
    ["gated", { spec: { schedulingGates: null } }],
  ])
    await a.call("PATCH", a.path("Pod", name, ...subresource), patch);
  const newImage = await a.plane.kubectl(["-n", a.namespace, "set", "image", "pod/db-1", "main=example/db:2"]);
  expect(newImage.stderr).toContain('failed calling webhook "restart.x-pdb.form3.tech"');

  const [first, second] = (await own.list("Pod")).map(({ metadata }) => metadata.name);
  expect([
    (await own.evict(first)).status,
    (await own.deletePod(second)).status,
    (await system.deletePod("dns")).status,
  ]).toEqual([201, 200, 200]);
  for (const name of ["terminating", "mirror", "preempted"])
    expect(await a.deletePod(name, { gracePeriodSeconds: 0 }), name).toEqual({ status: 200 });
  for (const answer of [await a.deletePod("db-1"), await a.evict("db-1"), await a.deletePod("half-evicted")]) {
    expect(answer).toMatchObject({ status: 500, message: expect.stringContaining("failed calling webhook") });
  }
});

test("doctor passes a sound installation, and gives each fault its fix", async () => {
  await using fleet = await installEverywhere();
  const { a, b, c } = fleet;
  expect(await a.doctor()).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/peers .*\(b\) answers in \d.*0 failures/s),
  });

  await c.guard.stop("SIGKILL");
  await eventually(async () => expect((await a.doctor()).stdout).toContain("cannot reach"));
  await a.create(budget("typo", { maxUnavailable: 1 }));
  await a.create(budget("twin", { selector: {}, maxUnavailable: 1 }));
  await a.plane.kubectl(["-n", "x-pdb", "delete", "rolebinding", "x-pdb-leases"]);
  const name = "x-pdb-pod-deletion-validation";
  const { webhooks } = await a.get("ValidatingWebhookConfiguration", name);
  webhooks[0].clientConfig.caBundle = btoa((await controlPlanes()).authority.cert);
  await a.patch("ValidatingWebhookConfiguration", name, { webhooks });
  const { code, stdout } = await a.doctor();
  expect(code).toBe(1);
  expectNarrow(stdout);
  const findings = stdout.split(/\n(?=\S)/).map(flat);
  for (const fault of [
    "may not get, list.* leases",
    "connection refused",
    "caBundle .* did not issue",
    "typo matches nothing",
  ]) {
    expect(findings).toContainEqual(
      expect.stringMatching(new RegExp(`^FAIL .*${fault}.* Fix: .* (kubectl|helm|x-pdb) `)),
    );
  }
  // Two budgets over the same pods are no fault.
  expect(findings).not.toContainEqual(expect.stringMatching(/^FAIL budgets budget \S+twin/));
  const { results } = JSON.parse((await a.doctor("-ojson")).stdout);
  const { command } = results.find(({ topic }) => topic === "permissions").fix;
  // These two were edited by hand above, which Helm would not overwrite.
  await a.plane.kubectl(["-n", "x-pdb", "delete", "service", "x-pdb"]);
  expect((await a.plane.kubectl(SWITCH_OFF.split(" "))).stdout).toContain(`"${name}" deleted`);
  await output("sh", ["-c", command], { cwd: ROOT, env: { PATH: `${BIN}:${process.env.PATH}` } });
  await eventually(async () => expect((await a.doctor()).stdout).toMatch(/^ok +permissions.*^ok +webhook +deletion/ms));
  expect((await c.doctor()).stdout).toMatch(/FAIL +webhook +a dry-run eviction fails/);
  await b.plane.kubectl(["-n", "x-pdb", "delete", "secret", "x-pdb-controller-tls"]);
  expect(flat((await b.doctor()).stdout)).toMatch(/FAIL +certificates .*x-pdb-controller-tls does not exist/);
  for (const { metadata } of await b.plane.in("x-pdb").list("Pod")) await b.plane.in("x-pdb").fail(metadata.name);
  await eventually(async () =>
    expect(flat((await b.doctor()).stdout)).toContain("its image is the bare ghcr.io/x-pdb"),
  );
});

test("an install with no issuer for cert-manager stops, and says what is missing", async () => {
  const { planes } = await controlPlanes();
  const { code, stderr } = await helm(["install", "x-pdb", CHART, "--kubeconfig", planes[0].kubeconfig]);
  expect([code, stderr]).toEqual([1, expect.stringContaining("set webhook.tls.certManager.issuerRef.name")]);
});
