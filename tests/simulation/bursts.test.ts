import { expect, test } from "bun:test";
import { range } from "../support/basics.js";
import { script } from "./script.js";

const SEEDS = range(10).map((index) => index + 1);

/** Three clusters of 20 pods with room for 5, in which each call takes up to `hopMs` each way. */
function slowFleet(seed, hopMs, { replicas = 1, timeoutMs = 9_000 } = {}) {
  const clusters = range(3).map(() => ({ replicas }));
  const budget = { maxUnavailable: 5, pacing: "Parallel" };
  const story = script({ seed, budget, clusters, workload: { size: 20 }, timeoutMs });
  story.run(8_000);
  story.world.network.hopMs = hopMs;
  return story;
}

/** Evicts every pod that still runs, within 400 ms, and returns how many passed. */
function burst({ world, a, b, c, run }) {
  const answers = [];
  for (const each of [a, b, c]) {
    for (const { name } of each.db.pods().filter(({ ready }) => ready)) {
      world.scheduler.after(world.random.between(0, 400), () => answers.push(each.send(name)));
    }
  }
  run(world.timeoutMs + 1_000);
  return answers.filter(({ allowed }) => allowed).length;
}

test.each([
  [1, 100],
  [1, 300],
  [2, 100],
])("a slow rival's reservation is not taken for an approval, with %d replicas and hops of %d ms", (replicas, hopMs) => {
  const passed = SEEDS.map((seed) => {
    using story = slowFleet(seed, hopMs, { replicas });
    return burst(story);
  });
  expect(passed).toEqual(SEEDS.map(() => 5));
});

test("room that a short timeout leaves free goes to the drains at their next tries", () => {
  const rounds = SEEDS.map((seed) => {
    using story = slowFleet(seed, 100, { timeoutMs: 1_600 });
    return range(3).map(() => {
      const passed = burst(story);
      story.run(3_500);
      return passed;
    });
  });
  expect(rounds.some(([first]) => first < 5)).toBe(true);
  expect(rounds.map(([first, second, third]) => first + second + third)).toEqual(SEEDS.map(() => 5));
});

test.each([
  {
    rivals: "five clusters",
    seeds: 40,
    clusters: [{}, { replicas: 2, namespace: "east" }, { replicas: 2, namespace: "west" }, { replicas: 2 }, {}],
    sendAll: ({ a, b, c, d, e }, send) =>
      [a, b, c, d, e].flatMap((cluster) => [send(cluster, "db-0", 0), send(cluster, "db-1", 0)]),
  },
  {
    rivals: "five replicas in three clusters",
    seeds: 80,
    clusters: [{ replicas: 2 }, { replicas: 2, namespace: "west" }, { replicas: 2 }],
    sendAll: ({ a, b, c }, send) => [
      send(a, "db-0", 0),
      ...[b, c].flatMap((cluster) => [send(cluster, "db-0", 0), send(cluster, "db-1", 1)]),
    ],
  },
])(
  "a rival that tries again does not outrank the winner, so one of $rivals passes in a short timeout",
  ({ seeds, clusters, sendAll }) => {
    const passed = range(seeds).map((index) => {
      using story = script({
        seed: index + 1,
        hopMs: 20,
        namespaces: ["east", "shop", "west"],
        clusters,
        budget: { maxUnavailable: 3, pacing: "Serial" },
      });
      story.run(5_000);
      const answers = sendAll(story, (cluster, pod, slot) => cluster.send(pod, { slot, timeoutMs: 1_600 }));
      story.run(2_000);
      return answers.filter(({ allowed }) => allowed).length;
    });
    expect(passed).toEqual(Array(seeds).fill(1));
  },
);
