import { expect, test } from "bun:test";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { READY } from "../../src/sandbox/controllers.js";
import { eventually, ROOT, scratchDirectory } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { blocks, PAGES, Terminal } from "../support/manual.js";
import { serveRelease } from "../support/release.js";
import { controlPlanes } from "./planes.js";

const usesHelm = ({ text }) => /^ *helm /m.test(text);
const inOrder = [
  "moving",
  "operations/alerts",
  "tasks/clusters",
  "tasks/emergency",
  "tasks/upgrade",
  "tasks/uninstall",
];

/** No guard runs here, so these have nothing to wait for or to look at. The suite on real nodes runs them. */
const withoutWaiting = (text) => text.replace(/^.*(x-pdb doctor|rollout status).*$/gm, "");

test("every page with a Helm command is run below", () => {
  const pages = PAGES.filter((path) => blocks(path, "sh").some(usesHelm));
  expect(pages.sort()).toEqual(["getting-started", ...inOrder].map((name) => `docs/src/${name}.md`).sort());
});

test.each(["helm3", "helm"])("the manual's Helm commands work with %s", async (program) => {
  const [plane] = (await controlPlanes()).planes;
  using home = scratchDirectory();
  mkdirSync(join(home.path, "bin"));
  symlinkSync(join(BIN, program), join(home.path, "bin/helm"));
  await using release = await serveRelease(join(BIN, program), "registry.invalid");
  const PATH = `${home.path}/bin:${BIN}:${process.env.PATH}`;
  const env = { PATH, HOME: home.path, KUBECONFIG: plane.kubeconfig };
  const terminal = new Terminal({ cwd: home.path, env });
  const installed = async () => {
    const { spec } = await plane.in("x-pdb").get("Deployment", "x-pdb");
    const webhooks = await plane.in("x-pdb").get("ValidatingWebhookConfiguration", "x-pdb-pod-deletion-validation");
    return [spec.replicas, spec.template.spec.priorityClassName, Boolean(webhooks)];
  };
  await using _ = {
    [Symbol.asyncDispose]: () =>
      terminal.type(
        "helm uninstall x-pdb -n x-pdb --ignore-not-found; kubectl delete namespace --ignore-not-found x-pdb",
      ),
  };

  for (const text of release.commands) await terminal.type(text);
  const [installing] = blocks("docs/src/getting-started.md", "sh").filter(usesHelm);
  await terminal.type(
    "x-pdb certs --format=secrets --cluster a=127.0.0.1:1; cp x-pdb-certs/a/values.yaml your-values.yaml",
  );
  await terminal.type(installing.text.replace(/^install_guard "\$A" a\n.*/ms, "install_guard a a"));
  expect(await installed()).toEqual([2, "x-pdb-non-preempting", true]);

  // The last release's chart stands in for the Go original's, whose objects have the same names.
  const earlier = join(ROOT, "dist/last-release/deploy/chart");
  await terminal.type(
    `helm uninstall x-pdb -n x-pdb; helm install x-pdb ${earlier} -n x-pdb -f your-values.yaml --skip-crds`,
  );
  for (const page of inOrder) {
    // Of the other blocks, some need a workload, and one deletes the CRD.
    const steps = blocks(`docs/src/${page}.md`, "sh").filter(
      (block) => page === "moving" || /validatingwebhook/.test(block.text) || usesHelm(block),
    );
    for (const { text } of steps) await terminal.type(withoutWaiting(text));
    if (page !== "tasks/uninstall") expect(await installed(), page).toEqual([2, "x-pdb-non-preempting", true]);
  }
  expect(await plane.in("x-pdb").get("Deployment", "x-pdb")).toBeUndefined();
});

test.each(["helm3", "helm"])(
  "after the manual's upgrade from 0.3.0 with %s, no pod of ours may preempt",
  async (program) => {
    const [plane] = (await controlPlanes()).planes;
    using home = scratchDirectory();
    mkdirSync(join(home.path, "bin"));
    symlinkSync(join(BIN, program), join(home.path, "bin/helm"));
    const PATH = [`${home.path}/bin`, BIN, join(ROOT, "dist"), process.env.PATH].join(":");
    const env = { PATH, HOME: home.path, KUBECONFIG: plane.kubeconfig, CHART: join(ROOT, "deploy/chart") };
    const terminal = new Terminal({ cwd: home.path, env });
    await using _ = {
      [Symbol.asyncDispose]: () => terminal.type("helm uninstall x-pdb -n x-pdb; kubectl delete namespace x-pdb"),
    };
    const own = plane.in("x-pdb");
    const policies = async () => {
      const pods = (await own.list("Pod")).filter(({ metadata }) => !metadata.deletionTimestamp);
      for (const { metadata } of pods) await own.setStatus("Pod", metadata.name, READY);
      return pods.map(({ spec }) => spec.preemptionPolicy);
    };

    // No guard runs here, so it must fail open for the old pods of the probe to go.
    await terminal.type(`x-pdb certs --format=secrets --cluster a=127.0.0.1:1
    helm install x-pdb ${join(ROOT, "dist/last-release/deploy/chart")} -n x-pdb --create-namespace --skip-crds \\
      -f x-pdb-certs/a/values.yaml --set probes[0].name=web,probes[0].http=http://web.test,webhook.failurePolicy=Ignore`);
    await eventually(async () => expect(await policies()).toEqual(Array(4).fill("PreemptLowerPriority")));

    await terminal.type(withoutWaiting(blocks("docs/src/tasks/upgrade.md", "sh")[0].text));
    await eventually(async () => expect(await policies()).toEqual(Array(4).fill("Never")), 60_000);
    expect(await terminal.type("kubectl get priorityclass -l app.kubernetes.io/instance=x-pdb -o name")).toBe(
      "priorityclass.scheduling.k8s.io/x-pdb-non-preempting\n",
    );
    expect((await own.get("Deployment", "x-pdb")).spec.template.spec.containers[0].args).toContain(
      "--default-pacing=Parallel",
    );
    const { webhooks } = await own.get("ValidatingWebhookConfiguration", "x-pdb-pod-deletion-validation");
    expect(webhooks.map(({ name }) => name)).toContain("restart.x-pdb.form3.tech");
  },
);
