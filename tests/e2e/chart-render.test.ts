import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { loadAll } from "js-yaml";
import { SERVE_FLAGS } from "../../src/commands/serve/flags.js";
import { parseFlags } from "../../src/commands/shared/parse-flags.js";
import { METRICS } from "../../src/support/telemetry/catalog.js";
import { ROOT } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { LEAST_RULES } from "../support/guards.js";
import { run } from "../support/processes.js";
import { CHART, guardRulesIn, helm } from "./chart.js";

const template = (values, release = "x-pdb") =>
  helm(["template", release, CHART, "-n", "guard", "-f", "-"], { input: JSON.stringify(values) });

async function render(values = {}, release = undefined) {
  const { code, stdout, stderr } = await template(values, release);
  expect(code, stderr).toBe(0);
  const objects = loadAll(stdout).filter(Boolean);
  const all = (kind) => objects.filter((object) => object.kind === kind);
  const pod = all("Deployment")[0].spec.template.spec;
  return {
    stdout,
    all,
    rules: Object.values(guardRulesIn(objects)).flat(),
    pod,
    flags: parseFlags(SERVE_FLAGS, pod.containers[0].args).flags,
    hooks: all("ValidatingWebhookConfiguration")[0]?.webhooks,
  };
}

test("with no values the chart renders, is safe, and says that the issuer is missing", async () => {
  const { stdout, all, rules, pod, flags, hooks } = await render();
  expect(stdout).toContain("MISSING: cert-manager has no issuer");
  expect([
    all("Deployment")[0].spec.replicas,
    all("PodDisruptionBudget")[0].spec.minAvailable,
    flags.namespace,
  ]).toEqual([2, 1, "guard"]);
  expect(pod).toMatchObject({
    securityContext: { runAsNonRoot: true },
    topologySpreadConstraints: [{ topologyKey: "kubernetes.io/hostname" }],
    containers: [
      { command: ["/x-pdb"], securityContext: { readOnlyRootFilesystem: true, capabilities: { drop: ["ALL"] } } },
    ],
  });
  expect(
    hooks.map(({ name, failurePolicy, sideEffects, objectSelector }) => [
      name,
      failurePolicy,
      sideEffects,
      objectSelector,
    ]),
  ).toEqual([
    ["deletion.x-pdb.form3.tech", "Fail", "NoneOnDryRun", undefined],
    ["eviction.x-pdb.form3.tech", "Fail", "NoneOnDryRun", undefined],
    ["restart.x-pdb.form3.tech", "Fail", "NoneOnDryRun", undefined],
    ["deletion-fail-open.x-pdb.form3.tech", "Ignore", "NoneOnDryRun", undefined],
    ["eviction-fail-open.x-pdb.form3.tech", "Ignore", "NoneOnDryRun", undefined],
    ["restart-fail-open.x-pdb.form3.tech", "Ignore", "NoneOnDryRun", undefined],
  ]);
  const grants = (rules) =>
    rules
      .flatMap(({ apiGroups, resources, verbs }) =>
        resources.flatMap((name) => verbs.map((verb) => `${verb} ${apiGroups} ${name}`)),
      )
      .sort();
  expect(grants(rules)).toEqual(grants(LEAST_RULES));
});

test("a values file written for x-pdb keeps its meaning, and its objects their names", async () => {
  const issuerRef = { name: "fleet", kind: "ClusterIssuer" };
  const { all, pod, flags, hooks } = await render(
    {
      namespace: "elsewhere",
      hostNetwork: true,
      securityContext: {},
      extraLabels: { team: "sre" },
      image: { tag: 1.5 },
      controller: {
        clusterID: 7,
        remoteEndpoints: ["b:443", "c:443"],
        log: { level: 2 },
        extraArgs: ["--dry-run=true"],
        tls: { certManager: { dnsNames: ["a.test"] } },
      },
      webhook: {
        namespaceSelector: { matchExpressions: [{ key: "guarded", operator: "Exists" }] },
        tls: { certManager: { issuerRef, injectFromSecret: true } },
      },
      service: { controller: { port: 9453, type: "LoadBalancer", loadBalancerIP: "192.0.2.1" } },
      podDisruptionBudget: { maxUnavailable: 1 },
      serviceMonitor: { enabled: true, labels: { release: "prometheus" } },
    },
    "main",
  );
  const names = (kind) => all(kind).map(({ metadata }) => metadata.name);
  expect([
    ...names("Deployment"),
    ...names("Service"),
    ...names("Certificate"),
    ...names("ValidatingWebhookConfiguration"),
  ]).toEqual(
    ["", "", "-controller", "-webhook-cert", "-controller-cert", "-pod-deletion-validation"].map(
      (suffix) => `main-x-pdb${suffix}`,
    ),
  );
  expect(all("Deployment")[0].spec.selector.matchLabels).toEqual({
    "app.kubernetes.io/name": "x-pdb",
    "app.kubernetes.io/instance": "main",
  });
  expect(flags).toMatchObject({
    "cluster-id": "7",
    "dry-run": true,
    namespace: "elsewhere",
    "remote-endpoints": [{ host: "b" }, { host: "c" }],
  });
  expect(all("Certificate").map(({ spec }) => spec)).toMatchObject([
    { issuerRef, dnsNames: ["main-x-pdb.elsewhere.svc", expect.any(String)] },
    { issuerRef, dnsNames: ["a.test"] },
  ]);
  expect(all("Service")[1].spec).toMatchObject({ loadBalancerIP: "192.0.2.1", ports: [{ port: 443 }] });
  expect(
    hooks.map(({ namespaceSelector }) => namespaceSelector.matchExpressions.map(({ operator }) => operator).join()),
  ).toEqual([...Array(3).fill("Exists,NotIn"), ...Array(3).fill("Exists,In")]);
  expect(all("PodDisruptionBudget")[0].spec).not.toContainKey("minAvailable");
  expect(all("ServiceMonitor")[0].metadata.labels).toMatchObject({ release: "prometheus", team: "sre" });
  expect(pod).toMatchObject({ hostNetwork: true, containers: [{ image: "ghcr.io/x-pdb:1.5" }] });
});

test("each of our own flags has a value, and bad values are refused", async () => {
  const controller = {
    allowedPeers: ["x", "y"],
    defaultPacing: "Parallel",
    leaseStore: "memory",
    collectionDeleteTimeout: "2m",
    bindAddress: "::",
    dryRun: true,
  };
  const webhook = { clientCA: { secretName: "api" }, failurePolicy: "Ignore", failOpenNamespaces: [] };
  const extraRules = [{ apiGroups: ["example.com"], resources: ["quorums/scale"], verbs: ["get"] }];
  const { all, flags, hooks } = await render({ replicaCount: 1, controller, webhook, rbac: { extraRules } });
  expect(flags).toMatchObject({
    "allowed-peers": ["x", "y"],
    "default-pacing": "Parallel",
    "lease-store": "memory",
    "collection-delete-timeout": 120_000,
    "bind-address": "::",
    "dry-run": true,
    "webhook-client-ca": "/tmp/webhook-client-ca/ca.crt",
  });
  expect([
    all("Deployment")[0].spec.strategy.type,
    all("Role"),
    hooks.map(({ failurePolicy }) => failurePolicy),
  ]).toEqual(["Recreate", [], ["Ignore", "Ignore", "Ignore"]]);
  expect(all("ClusterRole")[0].rules).toContainEqual(extraRules[0]);
  expect((await template({ controller })).stderr).toContain("needs replicaCount: 1");
  expect((await template({ controller: { defaultPacing: "Fast" } })).stderr).toContain("defaultPacing");
});

test("the alerts fire when they should, by promtool", async () => {
  const { code, stdout, stderr } = await run(join(BIN, "promtool"), [
    "test",
    "rules",
    join(ROOT, "tests/e2e/alerts.yaml"),
  ]);
  expect(code, stdout + stderr).toBe(0);
});

test("every metric that the alerts and the dashboard name is one that we export", async () => {
  const { all } = await render({ prometheusRule: { enabled: true }, grafanaDashboard: { enabled: true } });
  const dashboard = JSON.parse(all("ConfigMap")[0].data["x-pdb.json"]);
  expect(dashboard).toEqual(JSON.parse(readFileSync(join(CHART, "files/dashboard.json"), "utf8")));
  const queries = [
    ...all("PrometheusRule")[0].spec.groups[0].rules.map(({ expr }) => expr),
    ...dashboard.panels.flatMap(({ targets }) => targets.map(({ expr }) => expr)),
  ];
  const exported = Object.entries(METRICS).flatMap(([name, { type }]) =>
    type === "histogram" ? [`${name}_bucket`, `${name}_count`] : name,
  );
  for (const query of queries) {
    const named = query.match(/\b(xpdb|grpc_client|grpc_server)_\w+/g);
    expect(exported, query).toEqual(expect.arrayContaining(named));
  }
});

test("a mistyped value is an error that names it, and global is not", async () => {
  for (const values of [
    { controller: { remoteEndpoint: ["b:443"] } },
    { remoteEndpoint: [] },
    { webhook: { tls: { remoteEndpoint: 1 } } },
  ])
    expect(await template(values)).toMatchObject({ code: 1, stderr: expect.stringContaining("remoteEndpoint") });
  expect((await template({ global: { anything: 1 } })).code).toBe(0);
});

test("the defaults suit OpenShift, GKE, AKS and Argo CD, and an old Kubernetes is refused", async () => {
  const env = [{ name: "HTTPS_PROXY", value: "http://proxy.test" }];
  const { pod, all, flags } = await render({ env });
  expect(pod.securityContext).not.toContainAnyKeys(["runAsUser", "runAsGroup", "fsGroup"]);
  expect(pod.containers[0]).toMatchObject({ env, resources: { requests: { memory: "128Mi" } } });
  expect(all("ValidatingWebhookConfiguration")[0].metadata.annotations["admissions.enforcer/disabled"]).toBe("true");
  const on = (...args) => helm(["template", "x-pdb", CHART, ...args]);
  const gke = ["--kube-version", "v1.33.5-gke.1201000"];
  const portOn = async (...args) => /--webhook-port=(\d+)/.exec((await on(...args)).stdout)[1];
  expect([
    flags["webhook-port"],
    await portOn(...gke),
    await portOn(...gke, "--set", "hostNetwork=true"),
    await portOn(...gke, "--set", "controller.webhookPort=9443"),
  ]).toEqual([9443, "10250", "9443", "9443"]);
  expect((await on("--api-versions", "apps/v1/Deployment")).stderr).toContain("cert-manager has no issuer");
  expect((await on("--kube-version", "1.30.9")).stderr).toContain("kubeVersion");
});

test("each probe gets a Deployment that the guard's Services do not select, a Service and a certificate", async () => {
  const probes = [
    {
      name: "lag",
      prometheus: "https://p.test",
      query: 'up{pod="$pod"}',
      bearerTokenSecret: { name: "t" },
      caSecret: { name: "c" },
    },
    { name: "web", http: "http://$pod.test", tlsSecret: "own" },
  ];
  const { all } = await render({ probes });
  const [guard, lag, web] = all("Deployment").map(({ spec }) => spec.template);
  expect(lag.metadata.labels).not.toMatchObject(guard.metadata.labels);
  expect(lag.spec.containers[0].args).toContainValues([
    '--query=up{pod="$$pod"}',
    "--bearer-token-file=/tmp/token/token",
  ]);
  const secretsOf = ({ spec }) => spec.volumes.map(({ secret }) => secret.secretName);
  expect([lag, web].map(secretsOf)).toEqual([["c", "x-pdb-probe-lag-cert", "t"], ["own"]]);
  expect(all("Certificate").at(-1).spec.dnsNames).toContain("x-pdb-probe-lag.guard.svc");
  expect(all("Service").map(({ metadata }) => metadata.name)).toContainValues(["x-pdb-probe-lag", "x-pdb-probe-web"]);
  const [http, secret] = ["http://p.test", { name: "s" }];
  for (const probe of [
    { prometheus: http },
    { http: "p.test" },
    { http, timeout: "1" },
    { http, username: "u" },
    { http, username: "u", passwordSecret: secret, bearerTokenSecret: secret },
  ])
    expect((await template({ probes: [{ name: "wrong", ...probe }] })).code, JSON.stringify(probe)).toBe(1);
});

test("the notes warn of a bare image, and of an issuer that peers may not share", async () => {
  const notes = async (values) =>
    (
      await helm(["install", "x-pdb", CHART, "--dry-run=client", "-f", "-"], {
        input: JSON.stringify(values),
        env: { KUBECONFIG: "/absent" },
      })
    ).stdout.split("NOTES:")[1];
  const tls = { certManager: { issuerRef: { name: "issuer" } } };
  expect(await notes({ webhook: { tls } })).toMatch(/WARNING: the image is a bare.*WARNING: .*SelfSigned/s);
  for (const image of [{ repository: "team/x-pdb" }, { registry: "registry.example.com/you" }])
    expect(await notes({ webhook: { tls }, controller: { tls }, image })).not.toContain("WARNING");
});

test("guards and probes outrank every workload and preempt none, in a class that needs no quota, unless another is named", async () => {
  const probes = [{ name: "web", http: "http://web.test" }];
  const classesOf = ({ all }) => all("Deployment").map(({ spec }) => spec.template.spec.priorityClassName);
  const usual = await render({ probes });
  expect(usual.all("PriorityClass")).toMatchObject([
    { metadata: { name: "x-pdb-non-preempting" }, value: 1_000_000_000, preemptionPolicy: "Never" },
  ]);
  expect(classesOf(usual)).toEqual(["x-pdb-non-preempting", "x-pdb-non-preempting"]);
  const named = await render({ probes, priorityClassName: "own" });
  expect([named.all("PriorityClass"), classesOf(named)]).toEqual([[], ["own", "own"]]);
  const without = await render({ priorityClass: { create: false } });
  expect([without.all("PriorityClass"), classesOf(without)]).toEqual([[], [undefined]]);
});

test.each([
  [{}, "ClusterFirst"],
  [{ hostNetwork: true }, "ClusterFirstWithHostNet"],
  [{ hostNetwork: true, dnsPolicy: "ClusterFirst" }, "ClusterFirstWithHostNet"],
  [{ hostNetwork: true, dnsPolicy: "Default" }, "Default"],
])("with %j, the DNS policy is %s", async (values, policy) => {
  expect((await render(values)).pod.dnsPolicy).toBe(policy);
});

test("values that an earlier release stored, which lack the newer switches, get the protections too", async () => {
  const { all } = await render({ priorityClass: null, admissionPolicy: null, rbac: { patchPods: null } });
  expect([all("PriorityClass").length, all("ValidatingAdmissionPolicyBinding").length]).toEqual([1, 1]);
});

test("restarts in place are guarded unless that is switched off, also with values from a release that lacks the switch", async () => {
  const isGuarded = async (guardInPlaceRestarts) =>
    (await render({ webhook: { guardInPlaceRestarts } })).hooks.some(({ name }) => name.startsWith("restart"));
  expect([await isGuarded(null), await isGuarded(false)]).toEqual([true, false]);
});
