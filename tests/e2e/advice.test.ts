// Each command that explain or doctor offers is pasted into a shell, and the refusal must then lift.
import { expect, test } from "bun:test";
import { dirname } from "node:path";
import { load } from "js-yaml";
import { podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { eventually, expectNarrow, flat } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { EXECUTABLE } from "../support/guards.js";
import { output, run, start } from "../support/processes.js";
import { ALLOWED, deployFleet, until } from "./fleet.js";
import { addBudget, deployOperator } from "./operator.js";

const env = { PATH: `${dirname(EXECUTABLE)}:${BIN}:${process.env.PATH}`, KUBECONFIG: "/absent" };
const xpdb = async ({ plane }, ...args) =>
  (await run(EXECUTABLE, [...args, "--kubeconfig", plane.kubeconfig], { env })).stdout;
const commandsIn = (text) => text.match(/^ {4}(kubectl|x-pdb|helm) (.*\\\n)*.*/gm) ?? [];
const paste = (command) => output("sh", ["-c", command], { env });

/** A fleet whose pods in cluster a are alone on their node, away from what other tests leave behind. */
async function deployOnOwnNode() {
  const fleet = await deployFleet({ spec: null });
  const [node, set] = [`node-of-${fleet.namespace}`, statefulSet("db", 3)];
  await fleet.a.create({ apiVersion: "v1", kind: "Node", metadata: { name: node } });
  for (const cluster of fleet.clusters) {
    await cluster.create({ ...set, spec: { ...set.spec, template: podTemplate({ app: "db" }, node) } });
    await cluster.ready();
  }
  await addBudget(fleet.clusters, { maxUnavailable: 1 }, 9);
  return { ...fleet, node };
}

/** Waits until explain says `phrase`, and returns the commands that it offers then. */
function adviceOn(cluster, pod, phrase) {
  return eventually(async () => {
    const text = await xpdb(cluster, "explain", `${cluster.namespace}/${pod}`);
    expect(flat(text)).toMatch(phrase);
    expectNarrow(text);
    return commandsIn(text);
  });
}

test.each([{ maxUnavailable: 0 }, { minAvailable: "100%" }, { minAvailable: 12 }])(
  "under %j, the limit that explain and doctor offer makes room",
  async (spec) => {
    await using fleet = await deployFleet({ spec });
    const { a } = fleet;
    const [loosen, override] = await adviceOn(a, "db-0", /leaves no room even when all 9.*loosen the limit/);
    expect((await a.evict("db-0")).message.includes("more replicas")).toBe(spec.minAvailable === 12);
    expect(override).toContain("allow-disruption");
    const report = await xpdb(a, "doctor");
    expectNarrow(report);
    expect(flat(report.replaceAll("\\\n", ""))).toContain(flat(loosen.replaceAll("\\\n", "")));
    await paste(loosen);
    await until(a, "db-0", ALLOWED);
  },
);

test("the commands for unready pods, a probe, a pre-activity, a dead peer and the override all work", async () => {
  await using fleet = await deployFleet({ spec: { minAvailable: 5 } });
  const { a, c } = fleet;
  await a.annotate("db-0", { "pre-activity.xpdb.form3.tech/flush": "" });
  await paste((await adviceOn(a, "db-0", /PreActivity/))[0]);
  await until(a, "db-0", ALLOWED);

  await a.setBudget("db", { probe: { endpoint: "127.0.0.1:1" } });
  await paste((await adviceOn(a, "db-0", /ProbeFailed/))[1]);
  await until(a, "db-0", ALLOWED);

  await c.guard.stop();
  const [doctor, countAsDown] = await adviceOn(a, "db-0", /PeerUnreachable.*doctor.*CountAsDown.*last resort/);
  expect(doctor).toContain("doctor");
  await paste(countAsDown);
  await until(a, "db-0", ALLOWED);

  await Promise.all([a.fail("db-0"), a.fail("db-1")]);
  const [describe, freeUnready, override] = await adviceOn(a, "db-0", /NoRoom.*db-1 \(NotReady\)/);
  expect(await paste(describe)).toMatch(/^Name: +db-0/);
  await paste(freeUnready);
  await until(a, "db-0", ALLOWED);
  await paste(override.replace("db-0", "db-2"));
  await until(a, "db-2", ALLOWED);
});

test("the command for a missing member works", async () => {
  await using fleet = await deployOperator({ kind: "Podset" });
  const { a, b } = fleet;
  expect(await a.evict("db-1")).toMatchObject(ALLOWED);
  await paste((await adviceOn(b, "db-1", /forget it/)).find((command) => command.includes("forget-members")));
  await until(b, "db-1", ALLOWED);
});

test("with the webhook down, explain says so plainly, and its last resort lets the pod go", async () => {
  await using fleet = await deployOnOwnNode();
  const { a, namespace, node } = fleet;
  await a.patch("ValidatingWebhookConfiguration", namespace, {
    metadata: { labels: { "xpdb.form3.tech/component": "webhook" } },
  });
  const configuration = await a.get("ValidatingWebhookConfiguration", namespace);
  await a.guard.stop();
  const commands = await adviceOn(a, "db-0", /EvictionFailed.*cannot reach the guard \(connection refused\)/);
  expect(await xpdb(a, "explain", "--node", node)).not.toMatch(/allow-disruption|3\/3|by itself/);
  expect(commands.map((command) => /doctor|delete/.exec(command)[0])).toEqual(["doctor", "delete"]);
  await paste(commands[1]);
  await until(a, "db-0", ALLOWED);
  await a.create({ ...configuration, metadata: { name: namespace } });
});

test("kubectl's habits work, and a healthy drain is told that it will go on by itself", async () => {
  await using fleet = await deployOnOwnNode();
  const { a, b, namespace, node } = fleet;
  const text = await xpdb(a, "explain", "--node", node);
  expect(flat(text)).toMatch(/will go on by itself, one pod at a time.*db-0 db goes.*db-1 db follows.*db-2 db follows/);
  expect(text).not.toMatch(/allow-disruption|2 of 3 *[,)]|Why /);
  expect((await run(EXECUTABLE, ["explain", node, "--kubeconfig", a.plane.kubeconfig])).stderr).toContain(
    `try --node ${node}`,
  );
  expect(load(await xpdb(a, "status", "-n", namespace, "xpdb/db", "-o", "yaml")).metadata.name).toBe("db");
  expect(load(await xpdb(a, "explain", `${namespace}/db-0`, "-oyaml"))).toMatchObject({ allowed: true, steps: [] });
  expect(JSON.parse(await xpdb(a, "doctor", "-o", "json")).results[0]).toMatchObject({ topic: "cluster", level: "ok" });

  await using all = start(EXECUTABLE, ["status", "-Aw", "db", "--kubeconfig", a.plane.kubeconfig]);
  await using one = start(EXECUTABLE, ["explain", "-w", `${namespace}/db-0`, "--kubeconfig", a.plane.kubeconfig]);
  await eventually(() => Boolean(all.stdout && one.stdout));
  await b.fail("db-0");
  await eventually(() =>
    expect(all.stdout + one.stdout).toMatch(/WithinBudget.*8\/9.*NoRoom.*could go now.*cannot go now/s),
  );
  expectNarrow(all.stdout);
});

test("doctor passes on the demo, and every command that it prints works with a real kubectl", async () => {
  await using demo = start(EXECUTABLE, ["demo", "--keep"]);
  await eventually(() => demo.stdout.includes("Ctrl-C") || !demo.isRunning(), 60_000);
  expectNarrow(demo.stdout);
  const script = demo.stdout.slice(demo.stdout.indexOf("# In another"), demo.stdout.lastIndexOf("The clusters keep"));
  const answers = await output("sh", ["-ec", script], {
    env: { PATH: `${BIN}:${process.env.PATH}`, HOME: dirname(/KUBECONFIG=(.*)/.exec(script)[1]) },
  });
  expect(flat(answers)).toMatch(
    /0 failures, 0 warnings.*ALLOWED STATUS.*deleted.*annotated.*could go now \(Override\).*2 nodes can be drained.*evicting pod.*evicting pod.*node-2 drained.*db configured/,
  );
});
