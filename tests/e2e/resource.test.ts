import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { createApi } from "../../src/kube/client/api.js";
import { findTarget } from "../../src/kube/client/kubeconfig.js";
import { missingOwnPermissions, missingPermissions, neededPermissions } from "../../src/kube/reads/permissions.js";
import { budget } from "../../src/sandbox/manifests.js";
import { eventually, ROOT, timed } from "../support/basics.js";
import { createAccount, EXECUTABLE, LEAST_RULES } from "../support/guards.js";
import { run } from "../support/processes.js";
import { ALLOWED, deployFleet, until } from "./fleet.js";
import { controlPlanes } from "./planes.js";

const CRD = load(readFileSync(join(ROOT, "deploy/chart/crds/xpoddisruptionbudgets.yaml"), "utf8"));
const tryOut = (client, spec) =>
  client.call("POST", `${client.path("XPodDisruptionBudget")}?dryRun=All`, budget("trial", spec));

test("the CRD takes good limits, and refuses bad ones", async () => {
  const { planes } = await controlPlanes();
  const client = planes[0].in("default");
  for (const field of ["minAvailable", "maxUnavailable"]) {
    for (const good of [0, 7, "0%", "34%", "100%"])
      expect((await tryOut(client, { [field]: good })).spec[field]).toBe(good);
    for (const bad of [-1, "-1%", "5", "abc", "1.5%", "101%", "", "5%%"])
      await expect(tryOut(client, { [field]: bad })).rejects.toThrow(field);
  }
  await expect(tryOut(client, { minAvailable: 1, maxUnavailable: 1 })).rejects.toThrow("only one of");
  expect(await planes[0].kubectl(["explain", "xpdb.spec.pacing"])).toMatchObject({
    stdout: expect.stringContaining("Serial admits one disruption"),
    stderr: "",
  });
});

const NIGHT = { start: "01:00", end: "05:00" };
const ZONES = { topologyKey: "topology.kubernetes.io/zone", maxUnavailable: "100%" };

test("the CRD takes namespaces, domains, windows and the delete policies, and names each mistake", async () => {
  const { planes } = await controlPlanes();
  const client = planes[0].in("default");
  const windows = [
    { ...NIGHT, days: ["Sat", "sunday"], timeZone: "Europe/London" },
    { start: "22:00", end: "24:00" },
  ];
  const good = {
    maxUnavailable: 1,
    namespaces: ["default", "db-west"],
    withinOneDomain: ZONES,
    windows,
    deletePolicy: "Allow",
    deletedOwnerPolicy: "Hold",
  };
  expect((await tryOut(client, good)).spec).toMatchObject(good);
  for (const [bad, message] of [
    [{ namespaces: ["db-*"] }, /namespaces\[0\].*no wildcard/],
    [{ namespaces: ["db", "db"] }, /namespaces\[1\]: Duplicate/],
    [{ maxUnavailable: undefined }, /withinOneDomain needs minAvailable or maxUnavailable/],
    [{ withinOneDomain: { maxUnavailable: 1 } }, /topologyKey: Required/],
    [{ withinOneDomain: { ...ZONES, topologyKey: "zone=a" } }, /topologyKey.*must be a label key/],
    [{ withinOneDomain: { ...ZONES, maxUnavailable: "all" } }, /withinOneDomain.maxUnavailable/],
    [{ windows: [] }, /must have a window/],
    [{ windows: [{ start: "01:00" }] }, /windows\[0\].end: Required/],
    [{ windows: [{ ...NIGHT, start: "1am" }] }, /start.*must be a time from/],
    [{ windows: [{ ...NIGHT, end: "25:00" }] }, /end.*must be a time from/],
    [{ windows: [{ ...NIGHT, end: "01:00" }] }, /start and end must differ/],
    [{ windows: [{ ...NIGHT, days: ["Mon-Fri"] }] }, /days\[0\].*one day of the week/],
    [{ windows: [{ ...NIGHT, days: [] }] }, /must have a day/],
    [{ deletePolicy: "Ignore" }, /deletePolicy.*"Guard", "Allow"/],
    [{ deletedOwnerPolicy: "Keep" }, /deletedOwnerPolicy.*"Release", "Hold"/],
  ]) {
    await expect(tryOut(client, { ...good, ...bad })).rejects.toThrow(message);
  }
});

test("objects stored under a laxer schema still work, and can still be updated", async () => {
  await using fleet = await deployFleet();
  const { a } = fleet;
  const setVersions = (versions) => a.patch("CustomResourceDefinition", CRD.metadata.name, { spec: { versions } });
  const lax = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  await setVersions([{ ...CRD.spec.versions[0], schema: lax }]);
  try {
    await eventually(() => a.setBudget("db", { minAvailable: 9 }));
    await a.create(budget("odd", { minAvailable: "many" }));
  } finally {
    await setVersions(CRD.spec.versions);
  }
  await eventually(() => expect(tryOut(a, { minAvailable: -1 })).rejects.toThrow());
  await until(a, "db-0", ALLOWED);
  for (const name of ["db", "odd"]) expect((await a.setBudget(name, { suspend: true })).spec.suspend).toBe(true);
  await a.setBudget("odd", { suspend: false, selector: { matchLabels: { app: "db" } } });
  await until(a, "db-0", { status: 429, reason: "InvalidBudget", message: expect.stringContaining('"many"') });
});

test("the list of our own rules leads to the same missing permissions as a question for each", async () => {
  const world = await controlPlanes();
  const [plane] = world.planes;
  const home = plane.in("own-rules");
  await home.createNamespace();
  const all = { apiGroups: ["*"], resources: ["*"], verbs: ["*"] };
  const nodes = { ...all, resources: ["nodes"] };
  const grants = [
    { rules: LEAST_RULES },
    { rules: [{ ...all, verbs: ["get", "list"] }] },
    { rules: [{ ...all, apiGroups: ["apps"] }] },
    { rules: [{ ...all, resources: ["pods", "*/scale", "*/status"] }] },
    { rules: [nodes, { ...all, resourceNames: ["db"] }] },
    { rules: [nodes], homeRules: [all] },
  ];
  const needed = neededPermissions({ leaseNamespace: home.namespace, annotatesPods: true });
  for (const [index, { rules, homeRules }] of grants.entries()) {
    const where = { directory: world.directory, url: plane.url, ca: world.authority.cert, homeRules };
    const { kubeconfig } = await createAccount(home, `account-${index}`, rules, where);
    const api = createApi(findTarget({ kubeconfig, env: {} }), "test");
    const missing = await timed((deadline) => missingPermissions(api, needed, deadline));
    expect(missing.length === 0).toBe(rules === LEAST_RULES);
    let calls = 0;
    const counting = { ...api, call: (...args) => ++calls && api.call(...args) };
    expect(await timed((deadline) => missingOwnPermissions(counting, needed, deadline))).toEqual(missing);
    expect(calls).toBe(2 + missing.length);
  }
});

test("a missing permission gets one line that names it, and a non-zero exit", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a } = fleet;
  await a.guard.stop();
  const rules = LEAST_RULES.filter(({ resources, verbs }) => `${verbs} ${resources}` !== "watch statefulsets");
  await a.call("PATCH", `/apis/rbac.authorization.k8s.io/v1/clusterroles/${a.home.namespace}-guard`, { rules });
  await eventually(async () => {
    const as = `--as=system:serviceaccount:${a.home.namespace}:guard`;
    return (await a.plane.kubectl(["auth", "can-i", "watch", "statefulsets", as])).code === 1;
  });
  expect(await a.guard.launch().exited).toBe(1);
  expect(a.guard.log()).toMatchObject([
    { level: "error", msg: "cannot serve: missing permission to watch statefulsets.apps" },
  ]);
  expect((await run(EXECUTABLE, ["--version"])).stdout).toMatch(/^x-pdb \d/);
});
