import { expect, test } from "bun:test";
import { countBy, eventually, range } from "../support/basics.js";
import { EXECUTABLE, LAST_RELEASE } from "../support/guards.js";
import { runKubelets } from "../support/kubelet.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { rollAtOnce } from "./maintenance.js";
import { deployOperator, podOf, recordsOf } from "./operator.js";
import { addWebhook } from "./other-webhook.js";
import { shows } from "./status.js";

async function upgrade(guard) {
  await guard.stop();
  guard.executable = EXECUTABLE;
  await guard.start();
}

const OLD = { executable: LAST_RELEASE };

test("a reservation survives an upgrade", async () => {
  await using fleet = await deployFleet({ each: { a: { executable: LAST_RELEASE } } });
  const { a, b } = fleet;
  // The pod stays Ready, so nothing but the reservation can refuse the others.
  await using _other = await addWebhook(fleet, { ms: 0, allowed: false });
  expect((await a.evict("db-0")).message).toContain("other.tests.invalid");
  await upgrade(a.guard);
  await until(b, "db-0", { reason: "NoRoom", message: expect.stringContaining("db-0 in a is Reserved") });
  expectRefusal(await b.evict("db-0"), "NoRoom", "8 healthy of 9");
});

const SHAPES = {
  "an owner with no scale": { kind: "Podset" },
  "an owner that spans groups": {
    kind: "Quorum",
    labelsOf: (index) => ({ shard: `s${index % 2}` }),
    spec: { maxUnavailable: 1, pacing: "Parallel", groupBy: ["shard"] },
  },
};

test.each(Object.keys(SHAPES))(
  "under %s, no step of an upgrade forgets a member or a waiting client",
  async (shape) => {
    await using fleet = await deployOperator({ ...SHAPES[shape], each: { a: { ...OLD, replicas: 2 }, c: OLD } });
    const { a, b, c } = fleet;
    async function expectItMissed() {
      const missed = /db-0 in a is (Missing|Terminating)/;
      for (const guard of a.guards) {
        const { allowed, status } = await guard.review(fleet.authority.cert, fleet.namespace, "db-2");
        expect([allowed, status.message]).toEqual([false, expect.stringMatching(missed)]);
      }
      for (const peer of [b, c]) {
        // Its connection may still be to a replica that has stopped.
        const answer = await eventually(async () => {
          const { reason, ...rest } = await peer.evict("db-2", true);
          return reason !== "PeerUnreachable" && rest;
        });
        expect([answer.status, answer.message]).toEqual([429, expect.stringMatching(missed)]);
        await until(peer, "db-2", { message: expect.stringContaining("for db-2 in a") });
      }
    }
    expect(await a.evict("db-0")).toMatchObject(ALLOWED);
    await eventually(async () => !(await a.get("Pod", "db-0")));
    await expectItMissed();

    await upgrade(a.guards[0]);
    await expectItMissed();
    const versions = async () => (await recordsOf(a, "owner,members")).map(({ metadata }) => metadata.resourceVersion);
    await eventually(async () => {
      const before = await versions();
      await Bun.sleep(5_000);
      expect(await versions(), "the two releases keep overwriting each other").toEqual(before);
    }, 20_000);
    await expectItMissed();

    await upgrade(a.guards[1]);
    await expectItMissed();
    await a.create(podOf("db-7", { app: "db", shard: "s0" }, a.owner));
    await a.ready();
    for (const cluster of [a, b, c]) await shows(cluster, { expectedPods: 9, currentHealthy: 9 });
  },
);

test.each(["Serial", "Parallel"])("a collision with the last release has one winner (%s)", async (pacing) => {
  await using fleet = await deployFleet({ spec: null, each: { a: { ...OLD, replicas: 2 }, c: OLD } });
  const { a, b, c } = fleet;
  await upgrade(a.guards[1]);
  const review = (guard, name) => guard.review(fleet.authority.cert, fleet.namespace, name);
  for (const round of range(3)) {
    const [within, across] = [`within${round}`, `across${round}`];
    await Promise.all([within, across].map((app) => fleet.addApp(app, { maxUnavailable: 1, pacing })));
    const replicas = await Promise.all(a.guards.map((guard, index) => review(guard, `${within}-${index}`)));
    expect(countBy(replicas.map(({ allowed }) => allowed)), JSON.stringify(replicas)).toEqual({ true: 1, false: 1 });
    const clusters = await Promise.all([b, c].map((cluster) => cluster.evict(`${across}-0`)));
    expect(countBy(clusters.map(({ status }) => status)), JSON.stringify(clusters)).toEqual({ 201: 1, 429: 1 });
  }
});

test("a rolling upgrade of every replica, under evictions in every cluster, keeps the budget and lets pods go", async () => {
  const old = { ...OLD, replicas: 2 };
  const spec = { maxUnavailable: 2, pacing: "Parallel" };
  await using fleet = await deployFleet({ spec, each: { a: old, b: old, c: old } });
  await using kubelets = runKubelets(fleet.clusters, 1_000);
  await eventually(() => kubelets.ready.size === 9);
  const stopping = new AbortController();
  async function keepEvicting(cluster, pod) {
    for (; !stopping.signal.aborted; await Bun.sleep(300)) {
      // An eviction of a pod that is starting would pass, and keep it from ever being Ready.
      const { metadata } = (await cluster.get("Pod", pod)) ?? {};
      if (kubelets.ready.has(metadata?.uid)) await cluster.evict(pod);
    }
  }
  const clients = fleet.clusters.flatMap((cluster) => range(3).map((index) => keepEvicting(cluster, `db-${index}`)));
  await using _ = { [Symbol.asyncDispose]: () => stopping.abort() ?? Promise.all(clients) };

  async function untilMoreHaveGone() {
    const before = kubelets.departures.length;
    await eventually(() => kubelets.departures.length >= before + 3, 60_000);
  }
  await untilMoreHaveGone();
  for (const { guards, peerRelay, webhookRelay } of fleet.clusters) {
    for (const guard of guards) {
      // As a Service drops a pod that is not Ready.
      const serve = (replicas) => {
        peerRelay.targets = replicas.map(({ ports }) => ports.controller);
        webhookRelay.targets = replicas.map(({ ports }) => ports.webhook);
      };
      serve(guards.filter((other) => other !== guard));
      await upgrade(guard);
      serve(guards);
      await untilMoreHaveGone();
    }
  }
  expect(9 - kubelets.fewestReady).toBe(2);
  expect(new Set(kubelets.departures.map(({ cluster }) => cluster)).size).toBe(3);
});

test("with the last release in one cluster, all rollouts end and the budget holds", async () => {
  const options = { sizes: [2, 2, 2], spec: { pacing: "Parallel" }, limitMs: 120_000 };
  const { ms, mostDown } = await rollAtOnce({ ...options, each: { c: OLD } });
  expect([Number.isFinite(ms), mostDown]).toEqual([true, 1]);
});
