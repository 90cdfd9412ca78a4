// What managed clusters have, and a test cluster does not.
import { expect, test } from "bun:test";
import { join } from "node:path";
import { load } from "js-yaml";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { createApi } from "../../src/kube/client/api.js";
import { findTarget } from "../../src/kube/client/kubeconfig.js";
import { SMALL_KIND } from "../../src/kube/watch/cursor.js";
import { statefulSet } from "../../src/sandbox/manifests.js";
import { issue } from "../../src/support/tls/issue.js";
import { countBy, eventually, ROOT, range } from "../support/basics.js";
import { clientFor } from "../support/client.js";
import { createAccount, EXECUTABLE } from "../support/guards.js";
import { startRelay } from "../support/network.js";
import { run } from "../support/processes.js";
import { renderChart } from "./chart.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { controlPlanes } from "./planes.js";

test("a cluster that a peer counts, and we do not ask, is refused for and named", async () => {
  await using fleet = await deployFleet();
  const { a, b, c } = fleet;
  await b.guard.stop();
  await b.guard.start(`--remote-endpoints=${a.endpoint}`);
  await c.fail("db-0");
  expectRefusal(await b.evict("db-0"), "UnlistedCluster", " c", "--remote-endpoints");
  await eventually(async () => {
    const { conditions, clusters } = await b.status();
    expect(conditions.map(({ type }) => type)).toContain("UnlistedCluster");
    expect(clusters.at(-1)).toMatchObject({ name: "c", unlisted: true });
  });
  const { stdout } = await run(EXECUTABLE, ["doctor", "--kubeconfig", b.plane.kubeconfig]);
  expect(stdout.replace(/\s+/g, " ")).toContain(`FAIL budgets budget ${fleet.namespace}/db: UnlistedCluster`);

  // Once c has no part in the workload, b need not know of it.
  await c.remove("StatefulSet", "db");
  await until(b, "db-0", ALLOWED, 45_000);
});

test("behind two API servers and a TCP load balancer, the cache keeps being proven", async () => {
  const { planes } = await controlPlanes();
  await using second = await planes[0].addApiServer();
  using balancer = await startRelay([planes[0].port, second.port]);
  await using fleet = await deployFleet({ each: { a: { apiUrl: `https://127.0.0.1:${balancer.port}` } } });
  const { a } = fleet;
  // A small kind is proven by a list alone, which any API server can answer. This one outgrows that as we watch.
  for (const index of range(SMALL_KIND + 1)) await a.create(statefulSet(`quiet-${index}`, 0));
  const ages = [];
  for (const _ of range(60)) {
    // Moves etcd's revision, which a quiet kind's watch does not hear of.
    await a.patch("Namespace", fleet.namespace, { metadata: { annotations: { beat: crypto.randomUUID() } } });
    ages.push(await a.guard.metric("xpdb_cache_age_seconds"));
    await Bun.sleep(400);
  }
  expect(Math.max(...ages), ages.map((age) => age.toFixed(1)).join()).toBeLessThan(8);
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
});

test("with the chart's priority level, 100 evictions at once from another account all pass", async () => {
  const { authority } = await controlPlanes();
  await using fleet = await deployFleet({ spec: null });
  const { a, namespace } = fleet;
  await using cleanup = new AsyncDisposableStack();
  const chart = await renderChart({ serviceAccount: { name: "guard" } }, namespace, a.home.namespace);
  for (const object of chart.filter(({ apiVersion }) => apiVersion.startsWith("flowcontrol"))) {
    const path = `/apis/${object.apiVersion}/${object.kind.toLowerCase()}s`;
    await a.call("POST", path, object);
    cleanup.defer(() => a.call("DELETE", `${path}/${object.metadata.name}`, {}));
  }
  await fleet.addApp("db", { maxUnavailable: 100, pacing: "Parallel" }, 100, [a]);
  const rules = [{ apiGroups: [""], resources: ["pods/eviction"], verbs: ["create"] }];
  const { kubeconfig } = await createAccount(a, "drainer", rules, {
    directory: fleet.scratch,
    url: a.plane.url,
    ca: authority.cert,
  });
  const drainer = clientFor(createApi(findTarget({ kubeconfig, env: {} }), "tests"), namespace);
  // Two cores need longer than the default for this many, and it is the seats that are tested.
  const { webhooks } = await a.get("ValidatingWebhookConfiguration", namespace);
  await a.patch("ValidatingWebhookConfiguration", namespace, {
    webhooks: webhooks.map((hook) => ({ ...hook, timeoutSeconds: 10 })),
  });
  // The connections are opened first, so that the evictions really arrive together.
  await Promise.all(range(100).map(() => drainer.evict("nobody", true)));
  const answers = await Promise.all(range(100).map((index) => drainer.evict(`db-${index}`)));
  expect(countBy(answers.map(({ status, reason }) => reason ?? status))).toEqual({ 201: 100 });
  const { stdout } = await a.plane.kubectl(["get", "--raw", "/metrics"]);
  expect(stdout).toMatch(
    new RegExp(`dispatched_requests_total{flow_schema="${namespace}-x-pdb",priority_level="${namespace}-x-pdb"} [1-9]`),
  );
});

test("an older CRD is reported with the command that fixes it", async () => {
  await using fleet = await deployFleet();
  const { a } = fleet;
  const current = load(await Bun.file(join(ROOT, "deploy/chart/crds/xpoddisruptionbudgets.yaml")).text());
  const old = structuredClone(current);
  delete old.spec.versions[0].schema.openAPIV3Schema.properties.spec.properties.autoscalerHints;
  const install = ({ metadata, spec }) => a.patch("CustomResourceDefinition", metadata.name, { spec });
  await using _ = { [Symbol.asyncDispose]: () => install(current) };
  await install(old);
  await eventually(
    async () =>
      !(await a.plane.kubectl(["get", "--raw", "/openapi/v3/apis/x-pdb.form3.tech/v1alpha1"])).stdout.includes(
        '"autoscalerHints":',
      ),
  );
  await a.guard.stop();
  await a.guard.start();
  await eventually(async () => expect(await a.events("OutdatedCRD")).not.toBeEmpty());
  expect(await a.guard.metric("xpdb_crd_outdated")).toBe(1);
  const command = "kubectl apply --server-side";
  expect(a.guard.log()).toContainEqual(
    expect.objectContaining({ level: "error", msg: expect.stringContaining(command) }),
  );
  const { stdout } = await run(EXECUTABLE, ["doctor", "--kubeconfig", a.plane.kubeconfig]);
  expect(stdout.replace(/\s+/g, " ")).toMatch(/FAIL crd .*kubectl .*apply .*--server-side/);
});

test("peers may have only an intermediate as their CA, and the environment cannot make them trust a stranger", async () => {
  await using fleet = await deployFleet({ each: { a: { env: { NODE_TLS_REJECT_UNAUTHORIZED: "0" } } } });
  const { a, c, clusters, authority, leafFor } = fleet;
  const restartWith = async ({ guard, certs }, pair, ca) => {
    await guard.stop();
    writeKeyPair(`${certs}-peers`, pair, ca);
    await guard.start(`--controller-certs-dir=${certs}-peers`);
  };
  const middle = await issue({ commonName: "middle", days: 2, isAuthority: true }, authority);
  for (const cluster of clusters) await restartWith(cluster, await leafFor(cluster.name, middle), middle.cert);
  await until(a, "db-0", ALLOWED);

  const stranger = await issue({ commonName: "stranger", days: 2, isAuthority: true });
  await restartWith(c, await leafFor("c", stranger), middle.cert);
  await until(a, "db-0", {
    reason: "PeerUnreachable",
    message: expect.stringContaining("not from a CA that we trust"),
  });
  const selfSigned = await issue({ commonName: "c", hosts: ["127.0.0.1"], days: 2 });
  await restartWith(c, selfSigned, selfSigned.cert);
  expect(c.guard.process.stderr).toContain("self-signed");
  // Nor may a stranger call.
  await restartWith(c, await leafFor("c", stranger), middle.cert + stranger.cert);
  await until(c, "db-0", { reason: "PeerUnreachable", message: expect.stringContaining(a.endpoint) });
});
