import { expect, test } from "bun:test";
import { join } from "node:path";
import { dump, loadAll } from "js-yaml";
import { freePort } from "../../src/sandbox/ports.js";
import { ROOT, scratchDirectory } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { blocks, PAGES, Terminal } from "../support/manual.js";
import { output } from "../support/processes.js";
import { serveRelease } from "../support/release.js";
import { CHART, helm } from "./chart.js";
import { clearBudgets, runChartPod, uninstall } from "./chart-pods.js";
import { deployFleet } from "./fleet.js";
import { controlPlanes } from "./planes.js";

test("the API server accepts every YAML example, and what the chart makes of every values example", async () => {
  const { planes } = await controlPlanes();
  const examples = PAGES.flatMap((path) => blocks(path, "yaml"));
  expect(examples.length).toBeGreaterThan(10);
  for (const { path, title, text } of examples) {
    let input = text.replace("namespace: shop", "namespace: default");
    if (title === "values.yaml") {
      const { code, stdout, stderr } = await helm(["template", "example", CHART, "-n", "default", "-f", "-"], {
        input: text,
      });
      expect(code, path + stderr).toBe(0);
      // These two groups' CRDs are other projects'.
      const known = loadAll(stdout).filter(
        (object) => object && !/cert-manager\.io|monitoring\.coreos\.com/.test(object.apiVersion),
      );
      input = known.map((object) => dump(object)).join("---\n");
    }
    expect(
      await planes[0].kubectl(["create", "--dry-run=server", "--validate=strict", "-f", "-"], { input }),
      path,
    ).toMatchObject({ code: 0 });
  }
});

test("getting started works word for word, with stand-ins for the image and the nodes", async () => {
  const [a, b] = (await controlPlanes()).planes;
  await Promise.all([a, b].map(clearBudgets));
  await using cleanup = new AsyncDisposableStack();
  const directory = cleanup.use(scratchDirectory()).path;
  cleanup.defer(() => Promise.all([a, b].map((plane) => uninstall(plane, "shop"))));
  const release = cleanup.use(await serveRelease(join(BIN, "helm"), "registry.invalid"));
  const ports = [freePort(), freePort()];
  const env = {
    ...{
      A: "a",
      B: "b",
      A_ADDRESS: `localhost:${ports[0]}`,
      B_ADDRESS: `localhost:${ports[1]}`,
    },
    ...{ KUBECONFIG: `${a.kubeconfig}:${b.kubeconfig}`, PATH: `${BIN}:${process.env.PATH}`, HOME: directory },
  };
  const terminal = new Terminal({ cwd: directory, env });
  for (const text of release.commands) await terminal.type(text);
  // The blocks with a title run the demo, and set the variables above.
  for (const { text } of blocks("docs/src/getting-started.md", "sh").filter(({ title }) => !title)) {
    const kubelets = text.includes("wait_until_healthy") ? [a, b].map((plane) => plane.in("shop").ready("db", 2)) : [];
    await terminal.type(text);
    await Promise.all(kubelets);
    if (!text.includes("helm ")) continue;
    for (const [index, plane] of [a, b].entries())
      cleanup.use(await runChartPod(plane, { directory, controllerPort: ports[index] }));
  }
  // The first output is the demo's.
  terminal.expectShown(blocks("docs/src/getting-started.md", "text").slice(1));
  expect(terminal.transcript).toEndWith("refused in b\n");
});

test("the reference's buf curl examples work", async () => {
  await using fleet = await deployFleet();
  const env = { GUARD: fleet.a.endpoint, PATH: `${join(ROOT, "node_modules/.bin")}:${process.env.PATH}` };
  const script = blocks("docs/src/reference/rpcs.md", "sh").map(({ text }) =>
    text.replaceAll('"shop"', `"${fleet.namespace}"`),
  );
  const answers = await output("bash", ["--norc", "-euc", script.join("\n")], { cwd: fleet.b.certs, env });
  expect(answers).toMatch(
    /"healthy": 3.*"acquired": true.*"unlocked": true.*"terms": "maxUnavailable: 1 of \{app=db\}".*"isAllowed": true/s,
  );
});
