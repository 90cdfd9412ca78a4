import { expect, test } from "bun:test";
import { narrow } from "../../src/core/model/budget.js";
import { range } from "../support/basics.js";
import { byHand } from "./by-hand.js";
import { CountingModel } from "./counting-model.js";
import { createRandom } from "./scheduler.js";

const SHARDS = ["s0", "s1", undefined];
const sum = (rows, field) => rows.reduce((total, row) => total + row[field], 0);

/** `rows` are one count, or one for each shard. `before` are the same before a harm. */
function problemWith(model, rows, before) {
  const room = (of) => sum(of, "healthy") - sum(of, "expected");
  const isShort = (row, index) => row.expected < model.inShard(SHARDS[index]).length;
  // A pod that moves may trade places with a lost one.
  const areShardsKnown = rows.length > 1 && !model.places.some(({ hasMoved }) => hasMoved);
  if (sum(rows, "expected") < model.places.length) return "fewer pods are expected than should exist";
  if (sum(rows, "healthy") > model.places.filter(model.isReady).length) return "too many pods are healthy";
  if (areShardsKnown && rows.some(isShort)) return "a shard is short";
  // A place that no pod has held is counted in several shards, for as long as their pods differ.
  const isComparable = before && sum(before, "expected") === model.places.length;
  return isComparable && room(rows) > room(before) ? "that raised the room" : undefined;
}

/** Runs one random history, and returns the first way in which the guard departs from the model. */
function runHistory(seed) {
  const random = createRandom(seed);
  const groupBy = random.pick([[], ["shard"]]);
  let model: CountingModel;
  const setUp = (here) => {
    model = new CountingModel(here, random);
  };
  const { a, run } = byHand(setUp, { seed, budget: { maxUnavailable: 1, groupBy }, clusters: [{ replicas: 2 }] });
  const budget = a.cluster.budgets.get("db");
  const queries = groupBy.length > 0 ? SHARDS.map((shard) => narrow(budget, shard ? { shard } : {})) : [budget];
  const count = () => queries.map((query) => a.count(query, random.int(0, 1)));
  const story = [
    `seed ${seed}, groupBy [${groupBy}]: ${[...new Set(model.places.map(({ kind }) => kind))].join(", ")}`,
  ];
  const failure = (what, rows) => [...story, what, ...rows.map((row) => JSON.stringify(row))].join("\n");

  let before = count();
  for (const _ of range(random.int(3, 25))) {
    const isHarm = random.chance(0.65);
    const [name, happen] = random.pick(Object.entries(isHarm ? model.harms : model.repairs));
    const place = random.pick(model.places);
    story.push(`${place.pod ?? "a vacant place"} of ${place.workload} ${name}`);
    happen(place);
    run(random.pick([50, 50, 5_000, 12_000]));
    const rows = count();
    // A cluster that cannot count makes no room at all.
    const isCounted = rows.every((row) => !row.failure);
    const problem = isCounted && problemWith(model, rows, isHarm && before);
    if (problem) return failure(problem, [...(before ?? []), ...rows]);
    before = isCounted ? rows : undefined;
  }

  model.heal();
  run(10_000);
  const sizes = groupBy.length > 0 ? SHARDS.map((shard) => model.inShard(shard).length) : [model.places.length];
  const rows = count();
  const isWhole = rows.every(({ healthy, expected }, index) => healthy === sizes[index] && expected === sizes[index]);
  return isWhole ? undefined : failure(`the full room of ${sizes} is not back`, rows);
}

test("no loss, relabelling, restart or failed read makes room, and the full room is back within 10 s", () => {
  const failures = range(Number(process.env.HISTORIES ?? 600)).flatMap((seed) => runHistory(seed) ?? []);
  expect(failures.sort((a, b) => a.length - b.length)[0], `${failures.length} histories fail`).toBeUndefined();
}, 600_000);
