import { expect, test } from "bun:test";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT, scratchDirectory } from "../support/basics.js";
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
  expect(await installed()).toEqual([2, "x-pdb", true]);

  // An earlier release's chart stands in for the Go original's, whose objects have the same names.
  const earlier = join(ROOT, "dist/releases/0.2.0/deploy/chart");
  await terminal.type(
    `helm uninstall x-pdb -n x-pdb; helm install x-pdb ${earlier} -n x-pdb -f your-values.yaml --skip-crds`,
  );
  for (const page of inOrder) {
    // Of the other blocks, some need a workload, and one deletes the CRD.
    const steps = blocks(`docs/src/${page}.md`, "sh").filter(
      (block) => page === "moving" || /validatingwebhook/.test(block.text) || usesHelm(block),
    );
    for (const { text } of steps) await terminal.type(withoutWaiting(text));
    if (page !== "tasks/uninstall") expect(await installed(), page).toEqual([2, "x-pdb", true]);
  }
  expect(await plane.in("x-pdb").get("Deployment", "x-pdb")).toBeUndefined();
});
