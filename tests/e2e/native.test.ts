import { beforeAll, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { budget } from "../../src/sandbox/manifests.js";
import { mapPooled } from "../../src/support/time/pool.js";
import { createRandom } from "../simulation/scheduler.js";
import { eventually, ROOT, range } from "../support/basics.js";
import { deployFleet } from "./fleet.js";
import { define, untilCollectorKnows } from "./operator.js";
import { build, drawSituation, NODES, SHAPES } from "./situations.js";
import { addNodes } from "./workloads.js";

const NUMBERS = ["expectedPods", "currentHealthy", "desiredHealthy", "disruptionsAllowed"];
const ROUNDS = Number(process.env.NATIVE_ROUNDS ?? 4);

/** By the heading of each section of the manual's page: what it says may differ. */
function documentedDifferences() {
  const page = readFileSync(join(ROOT, "docs/src/budgets/adopt.md"), "utf8");
  const sections = [...page.matchAll(/^### (.*)\n(?:(?!^#)[\s\S])*?^Differs in: ([^.]*)\./gm)];
  return new Map(sections.map(([, heading, list]) => [heading, list.replaceAll("`", "").split(/,\s+/)]));
}

/** The sections that are about this situation. */
function sectionsFor(situation, native) {
  const { shape, states } = situation;
  const isAllDown = native.desiredHealthy === 0 && states.includes("NotReady");
  return [SHAPES[shape].difference?.(situation), isAllDown && "No pod needs to stay"].filter(Boolean);
}

function differences(native, ours) {
  const fewerOrMore = (a, b) => (a === b ? [] : [a > b ? "fewer pods going" : "more pods going"]);
  return [
    ...NUMBERS.filter((field) => native[field] !== ours[field]),
    ...(native.dryRuns ?? []).flatMap((passes, index) => fewerOrMore(passes, ours.dryRuns[index])),
    ...fewerOrMore(native.drained, ours.drained),
  ];
}

async function observe(cluster, kind, { app, pods }) {
  const { status } = await cluster.get(kind, app);
  const dryRuns = await Promise.all(pods.map(async (pod) => (await cluster.evict(pod, true)).status === 201));
  return { ...Object.fromEntries(NUMBERS.map((field) => [field, status[field]])), dryRuns };
}

async function drain(cluster, { pods }) {
  let drained = 0;
  for (const pod of pods) if ((await cluster.evict(pod)).status === 201) drained++;
  return drained;
}

// The native controller finds a new kind when the garbage collector does.
beforeAll(() => Promise.all([define("Podset"), untilCollectorKnows("Quorum")]), 180_000);

test("a native budget and ours differ only as the manual says, and in each way that it says", async () => {
  await using fleet = await deployFleet({ spec: null });
  const { a } = fleet;
  await using _nodes = await addNodes(a, NODES);
  const documented = documentedDifferences();
  const random = createRandom(Number(process.env.NATIVE_SEED ?? 1));
  const situations = range(ROUNDS).flatMap(() => Object.keys(SHAPES).map((shape) => drawSituation(random, shape)));
  situations.push({ shape: "StatefulSet", spec: { minAvailable: 0 }, states: ["NotReady", "NotReady"] });

  const twins = await mapPooled([...situations.entries()], 4, async ([index, situation]) => {
    const [native, ours] = await Promise.all(
      [`native${index}`, `ours${index}`].map(async (app) => ({ app, pods: await build(a, app, situation) })),
    );
    await a.create({ ...budget(native.app, situation.spec), apiVersion: "policy/v1", kind: "PodDisruptionBudget" });
    await a.create(budget(ours.app, { ...situation.spec, pacing: "Parallel" }));
    return { situation, native, ours };
  });

  const seen = new Set();
  const unexplained = [];
  for (const { situation, native, ours } of twins) {
    const explain = (found) => {
      const sections = sectionsFor(situation, found.native);
      return differences(found.native, found.ours).map((what) =>
        sections.find((name) => documented.get(name)?.includes(what)),
      );
    };
    let found = {};
    // Both statuses need a moment. What they settle on is judged below.
    await eventually(
      async () => {
        found = {
          native: await observe(a, "PodDisruptionBudget", native),
          ours: await observe(a, "XPodDisruptionBudget", ours),
        };
        return !explain(found).includes(undefined);
      },
      8_000,
      300,
    ).catch(() => undefined);
    found.native.drained = await drain(a, native);
    found.ours.drained = await drain(a, ours);
    for (const section of explain(found)) seen.add(section);
    if (explain(found).includes(undefined)) unexplained.push(JSON.stringify({ ...situation, ...found }));
  }
  expect(unexplained).toEqual([]);
  expect([...seen].sort()).toEqual([...documented.keys()].sort());
}, 600_000);
