import { describe, expect, test } from "bun:test";
import { timeAllowed } from "../../src/admission/app.js";
import { range } from "../support/basics.js";
import { CLIENTS, every, oneDeschedulerRun, startClient, startRollout } from "./real-clients.js";
import { NEVER, saying, script } from "./script.js";

const THREE = [{}, {}, {}];
const LONG = { timeoutMs: timeAllowed("10s") };
const SETUPS = ["2s", "10s"].flatMap((timeout) => ["Serial", "Parallel"].map((pacing) => [timeout, pacing]));

/** Runs a client on the first pods of a cluster, and returns how long it took, or infinity. */
function timeOf({ world, run, now }, { cluster, db }, client, { pods = 1, limitMs = 600_000, user = "drain" } = {}) {
  const began = now();
  const { passedAt } = startClient(world, cluster, client, db.pods().slice(0, pods), user);
  run(limitMs, () => passedAt.size === pods);
  return passedAt.size === pods ? Math.max(...passedAt.values()) - began : Number.POSITIVE_INFINITY;
}

describe.each(SETUPS)("with a timeout of %s and %s pacing", (timeout, pacing) => {
  const fleet = ({ budget, ...plan } = {}) =>
    script({
      ...{ clusters: THREE, timeoutMs: timeAllowed(timeout), startMs: () => 8_000, ...plan },
      budget: { ...(!budget?.minAvailable && { maxUnavailable: 1 }), pacing, ...budget },
    });

  /** In a, a rollout that would take the room for minutes. b has two replicas, so that they must share what they learn. */
  function duringRollout({ size = 40, ...plan } = {}) {
    const story = fleet({ clusters: [{ workload: { size } }, { replicas: 2 }, {}], ...plan });
    const gone = startRollout(story.world, story.a.cluster, story.a.db.pods());
    story.run(1_000);
    return Object.assign(story, { gone });
  }

  test.each([300, 1_000, 5_000, 10_000, 20_000, 30_000, 45_000])(
    "a drain that retries every %d ms passes a rollout by its third try, or its first after the next pod",
    (ms) => {
      using story = duringRollout();
      expect(timeOf(story, story.b, every(ms))).toBeLessThan(Math.max(2 * ms, 16_000) + 4_000);
    },
  );

  test("a drain of 20 s also gets the lock, where there is room for both and pods start at once", () => {
    using story = duringRollout({ budget: { maxUnavailable: 5 }, startMs: () => 100 });
    expect(timeOf(story, story.b, every(20_000))).toBeLessThan(45_000);
  });

  test.each([
    ["kubectl drain", 60_000],
    ["Cluster Autoscaler", 90_000],
    ["Karpenter", 90_000],
    ["Cluster API", 110_000],
    ["Argo Rollouts", 190_000],
  ])("%s gets three pods past a rollout, which goes on meanwhile", (name, limitMs) => {
    using story = duringRollout();
    expect(timeOf(story, story.b, CLIENTS[name], { pods: 3 })).toBeLessThan(limitMs);
    expect(story.gone.length).toBeWithin(3, 30);
  });

  test("a descheduler that runs every 2 minutes keeps its place, and passes a rollout by its fourth run", () => {
    using story = duringRollout({ size: 70 });
    expect(timeOf(story, story.b, CLIENTS.descheduler)).toBeLessThan(365_000);
    // Room was held for it only once, and for 45 s at most.
    expect(story.gone.length).toBeWithin((360 - 45) / 8.5, 60);
  });

  test("a drain that a cut link keeps from passing does not hold up a cluster that has room", () => {
    using story = fleet({ budget: { minAvailable: 6, unreachablePeerPolicy: "CountAsDown" } });
    story.world.partitions.add("a>c").add("c>a");
    expect(timeOf(story, story.a, every(5_000), { limitMs: 30_000 })).toBe(Number.POSITIVE_INFINITY);
    expect(timeOf(story, story.b, every(5_000), { pods: 3 })).toBeLessThan(pacing === "Serial" ? 25_000 : 5_000);
  });

  test.each(["drain", "controller"])("nor does a %s whose cluster alone has a long minReadySeconds", (who) => {
    using story = fleet({ startMs: () => 1_000 });
    const { a, b, c, world, run } = story;
    a.setBudget("db", { maxUnavailable: 1, pacing, minReadySeconds: 3_600 });
    c.db.commitDelete(c.pod("db-0"));
    run(2_000);
    void world.deleteUntilGone(a.cluster, a.pod("db-0"), who, who === "drain" ? 5_000 : undefined);
    run(20_000);
    expect(b.ask("db-0").reason).toBe("WithinBudget");
  });

  test.each([5_000, 10_000, 20_000])("a cancelled drain of %d ms holds the room until it was next due", (ms) => {
    using story = fleet();
    const { a, b, c, world, run, now } = story;
    c.edit("db-0", { ready: false });
    run(100);
    const dueAt = now() + 3 * ms;
    const drain = startClient(world, a.cluster, every(ms), [a.pod("db-0")], "cancelled");
    run(2 * ms + 1_000);
    drain.isCancelled = true;
    c.recover();
    run(dueAt - now() - 500);
    expect(b.ask("db-0").reason).toBe("WaitingForTurn");
    run(1_000 + ms / 20);
    expect(b.ask("db-0").reason).toBe("WithinBudget");
  });

  describe.each([5_050, 20_000])("an eviction that another webhook denies every %d ms", (ms) => {
    const WAIVED = ["its budget was suspended or only warned"];
    test.each([
      ["Enforce", {}, []],
      ["Warn", { enforcement: "Warn" }, WAIVED],
      ["suspend", { suspend: true }, WAIVED],
    ])("gives way to another cluster under %s", (mode, spec, excuses) => {
      using story = fleet({ excuses });
      const { a, b, world, run } = story;
      a.setBudget("db", { maxUnavailable: 1, pacing, ...spec });
      run(100);
      const answers = range(40).map(() => ({}));
      for (const [index, answer] of answers.entries()) {
        world.scheduler.after(index * ms, async () =>
          Object.assign(answer, await world.disrupt(a.cluster, a.pod("db-0"), NEVER)),
        );
      }
      run(2_500);
      expect(timeOf(story, b, every(5_000), { user: "other" })).toBeLessThan(72_000);
      expect(answers.some(({ allowed }) => allowed === false)).toBe(mode === "Enforce");
    });
  });

  test.each([0, 150])("seven requests that collide use all of three places, over a link of %d ms", (linkMs) => {
    const passed = (seed) => {
      const clusters = [{ replicas: 2 }, { replicas: 2 }, { replicas: 2 }];
      using story = fleet({ seed, clusters, budget: { maxUnavailable: 3 }, hopMs: 20, linkMs, startMs: () => 1e9 });
      const runs = range(7).map((index) => {
        const { cluster, pod } = [story.a, story.b, story.c][index % 3];
        const client = pacing === "Parallel" && (timeout === "10s" || linkMs === 0) ? oneDeschedulerRun : every(5_000);
        return startClient(story.world, cluster, client, [pod(`db-${Math.floor(index / 3)}`)], `client ${index}`);
      });
      story.run(pacing === "Parallel" ? 16_000 : 40_000);
      return runs.filter(({ passedAt }) => passedAt.size > 0).length;
    };
    expect(range(25).map(passed)).toEqual(Array(25).fill(3));
  });

  test("over a round trip of 300 ms, drains pass in the order in which they began to wait", () => {
    const order = (seed) => {
      using story = fleet({ seed, linkMs: 150, hopMs: 10, startMs: () => 2_000 });
      const { a, b, c, world, run } = story;
      c.edit("db-2", { ready: false });
      run(100);
      const runs = range(6).map((index) => {
        const { cluster, pod } = [a, b, c][(index + seed) % 3];
        run(900);
        return startClient(world, cluster, every(5_000), [pod(`db-${Math.floor(index / 3)}`)], `client ${index}`);
      });
      run(5_000 + 700 * seed);
      c.recover();
      run(120_000, () => runs.every(({ passedAt }) => passedAt.size > 0));
      const times = runs.map(({ passedAt }) => [...passedAt.values()][0] ?? Number.NaN);
      return times.map((at) => times.filter((other) => other <= at).length).join("");
    };
    expect(range(8).map(order)).toEqual(Array(8).fill("123456"));
  });

  test("with a peer dead, two drains that start together both pass", () => {
    const slowest = (seed) => {
      using story = fleet({
        seed,
        budget: { minAvailable: 5, unreachablePeerPolicy: "CountAsDown" },
        startMs: () => 3_000,
      });
      const { a, b, world, run, now } = story;
      for (const name of ["a", "b"]) world.partitions.add(`${name}>c`);
      const began = now();
      const runs = [a, b].map(({ cluster, pod }) => startClient(world, cluster, every(5_000), [pod("db-0")], "drain"));
      run(120_000, () => runs.every(({ passedAt }) => passedAt.size > 0));
      return now() - began;
    };
    expect(Math.max(...range(10).map(slowest))).toBeLessThan(35_000);
  });
});

describe("with room for all, and only the lock in the way", () => {
  test("the Cluster Autoscaler gets a node's 15 pods through before it gives up", () => {
    const clusters = [{ replicas: 2, workload: { size: 15 } }, {}, {}];
    using story = script({ clusters, budget: { maxUnavailable: 16 }, ...LONG });
    expect(timeOf(story, story.a, CLIENTS["Cluster Autoscaler"], { pods: 15 })).toBeLessThan(110_000);
  });

  test("the descheduler gets three pods through in one run, 5 s apart", () => {
    using story = script({ clusters: THREE, budget: { maxUnavailable: 3 }, ...LONG });
    expect(timeOf(story, story.a, oneDeschedulerRun, { pods: 3 })).toBeWithin(10_000, 10_500);
  });

  test("requests that cannot pass in their time are refused at once, and so is one that has no room", () => {
    using story = script({ budget: { maxUnavailable: 2 }, workload: { size: 4 }, ...LONG });
    const { a, b, run, now } = story;
    const began = now();
    const answers = range(4).map((ordinal) => a.send(`db-${ordinal}`));
    run(6_000);
    const late = b.send("db-0");
    run(4_000);
    const seen = [...answers, late].map(({ reason, at }) => `${reason} at ${Math.round((at - began) / 1000)}`);
    expect(seen).toEqual(["WithinBudget at 0", "WithinBudget at 5", "LockHeld at 0", "LockHeld at 0", "NoRoom at 6"]);
  });

  test("a request that waits goes before a later one in the cluster whose lock ends first", () => {
    using story = script({ budget: { maxUnavailable: 3 }, linkMs: 50, ...LONG });
    const { a, b, run } = story;
    a.ask("db-0");
    const first = b.send("db-0", { user: "first" });
    run(3_000);
    const second = a.send("db-1", { user: "second" });
    run(9_000);
    expect([first.allowed, second.allowed, first.at < second.at]).toEqual([true, true, true]);
  });

  test("a request is judged by the budget as it is when its wait ends", () => {
    using story = script({ budget: { maxUnavailable: 3 }, ...LONG });
    const { a, run, world } = story;
    a.ask("db-0");
    const waiting = a.send("db-1");
    run(2_000);
    world.setBudget("db", { maxUnavailable: 1 });
    run(500);
    expect(waiting).toMatchObject(saying("NoRoom"));
  });

  test("a budget that only warns keeps nobody waiting", () => {
    const excuses = ["its budget was suspended or only warned"];
    using story = script({ budget: { maxUnavailable: 3, enforcement: "Warn" }, excuses, ...LONG });
    story.a.ask("db-0");
    const began = story.now();
    expect([story.a.ask("db-1").reason, story.now() - began < 100]).toEqual(["NotEnforced", true]);
  });

  test("a replica that is stopping answers the requests that wait", () => {
    using story = script({ budget: { maxUnavailable: 3 }, ...LONG });
    const { a, run } = story;
    a.ask("db-0");
    const waiting = a.send("db-1");
    run(1_000);
    expect(waiting.reason).toBeUndefined();
    a.replicas[0].queue.drain();
    run(500);
    expect(waiting.reason).toBe("LockHeld");
  });
});
