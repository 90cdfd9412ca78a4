import { expect, test } from "bun:test";
import { eventually, range } from "../support/basics.js";
import { REFERENCE } from "../support/guards.js";
import { startRelay } from "../support/network.js";
import { xpdb } from "./command-line.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { rollAtOnce } from "./maintenance.js";
import { conditionOf, shows } from "./status.js";

if (!REFERENCE) console.log("Skipped the mixed fleet: XPDB_REFERENCE does not name an x-pdb v1.0.0 executable.");
const mixed = test.skipIf(!REFERENCE);
const each = { c: { executable: REFERENCE } };
/** With the timeout that its own chart sets. */
const deployMixed = (options) => deployFleet({ each, timeoutSeconds: 2, ...options });

mixed.each(["Serial", "Parallel"])("we and x-pdb honour each other's disruptions (%s)", async (pacing) => {
  await using fleet = await deployMixed({ spec: { maxUnavailable: 1, pacing } });
  const { a, b, c } = fleet;
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  await Bun.sleep(5_500);
  expect(await c.evict("db-0")).toMatchObject({ status: 429, message: expect.stringContaining("disruption budget") });
  await a.ready();
  await until(b, "db-0", ALLOWED);
  expect(await c.evict("db-0")).toMatchObject(ALLOWED);
  expect((await b.evict("db-0")).status).toBe(429);
  await Bun.sleep(5_500);
  expectRefusal(await b.evict("db-0"), "NoRoom", `${c.endpoint}: 2 of 3`);
  await eventually(
    async () => expect((await a.status()).clusters[2]).toMatchObject({ reachable: true, currentHealthy: 2 }),
    10_000,
  );
  await c.ready();
  expect(await b.evict("db-0")).toMatchObject(ALLOWED);
});

mixed("races with x-pdb have at most one winner", async () => {
  await using fleet = await deployMixed({ spec: null });
  const winners = [];
  for (const round of range(20)) {
    await fleet.addApp(`app${round}`, { maxUnavailable: 1, pacing: round % 2 ? "Serial" : "Parallel" });
    const answers = await Promise.all(fleet.clusters.map((cluster) => cluster.evict(`app${round}-0`)));
    winners.push(answers.filter(({ status }) => status === 201).length);
  }
  expect(Math.max(...winners)).toBe(1);
});

mixed(
  "on default pacing, bursts beside x-pdb's never take more than the room, and ours alone take all of it",
  async () => {
    await using fleet = await deployMixed({ spec: null, timeoutSeconds: 10 });
    const { a, b, c, clusters } = fleet;
    const passed = async (app, where, delayOf) => {
      const evict = (cluster, index) => Bun.sleep(delayOf(cluster)).then(() => cluster.evict(`${app}-${index}`));
      const answers = await Promise.all(where.flatMap((cluster) => range(4).map((index) => evict(cluster, index))));
      return answers.filter(({ status }) => status === 201).length;
    };
    // Its requests come from 40 ms before ours to 40 ms after, so that they meet every step of our attempts.
    const rounds = range(17);
    for (const round of rounds) await fleet.addApp(`app${round}`, { maxUnavailable: 3 }, 4);
    const winners = [];
    for (const round of rounds)
      winners.push(await passed(`app${round}`, clusters, (cluster) => (cluster === c ? 5 * round : 40)));
    expect(Math.max(...winners), `${winners}`).toBe(3);

    await fleet.addApp("ours", { maxUnavailable: 8 }, 4);
    expect(await passed("ours", [a, b], () => 0)).toBe(8);
    expect((await c.evict("ours-0")).status).toBe(429);
  },
);

mixed.each(["Serial", "Parallel"])("an x-pdb that is listed under two addresses counts once (%s)", async (pacing) => {
  await using fleet = await deployMixed({ spec: { minAvailable: 9, pacing } });
  const { a, b, c } = fleet;
  using alias = await startRelay([c.guard.ports.controller]);
  await a.guard.stop();
  await a.guard.start(`--remote-endpoints=${b.endpoint},${c.endpoint},localhost:${alias.port}`);
  expectRefusal(await a.evict("db-0"), "NoRoom", "9 healthy of 9");
  await a.setBudget("db", { minAvailable: 8 });
  await eventually(async () => expect(await a.evict("db-0")).toMatchObject(ALLOWED));
});

mixed.each(["Serial", "Parallel"])(
  "with x-pdb in one cluster, all rollouts end and the budget holds (%s)",
  async (pacing) => {
    const { ms, mostDown } = await rollAtOnce({
      sizes: [2, 2, 2],
      spec: { pacing },
      limitMs: 150_000,
      timeoutSeconds: 10,
      each,
    });
    expect([Number.isFinite(ms), mostDown]).toEqual([true, 1]);
  },
);

mixed("the Go original is stopped by a freeze, and is named for each field that it cannot follow", async () => {
  await using fleet = await deployMixed();
  const { a, c } = fleet;
  const warning = async () => (await conditionOf(a, "PeerTooOld")).message;
  await shows(a, { clusters: [{}, {}, { olderGuard: true }] });
  expect(await xpdb(a, "freeze", "db", "--for", "1h")).toContain("is too old to hear of a freeze");
  expect(await warning()).toContain("too old for a freeze");
  expect((await c.evict("db-0")).status).not.toBe(201);
  await xpdb(a, "thaw", "db");

  const uncountable = { groupBy: ["shard"], minReadySeconds: 1, namespaces: ["another"], deletedOwnerPolicy: "Hold" };
  for (const [field, value] of Object.entries(uncountable)) {
    await a.setBudget("db", { [field]: value });
    await until(a, "db-0", { reason: "PeerTooOld", message: expect.stringContaining(`to count by ${field}`) });
    await a.setBudget("db", { [field]: null });
  }
  await a.setBudget("db", { deletePolicy: "Allow", windows: [{ start: "00:00", end: "24:00" }] });
  await eventually(async () => expect(await warning()).toMatch(/too old for windows.*deletePolicy/));
  await eventually(async () => expect(await c.evict("db-0")).toMatchObject(ALLOWED), 20_000, 1_000);
});
