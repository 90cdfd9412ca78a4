import { expect, test } from "bun:test";
import { Code } from "@connectrpc/connect";
import { StateService } from "../../gen/state/v1/state_pb.js";
import { Channel } from "../../src/rpc/channel.js";
import { parseEndpoint } from "../../src/rpc/endpoint.js";
import { mutualPathsIn, parseMaterial, readMaterialBytes } from "../../src/support/tls/material.js";
import { countBy, eventually, range, timed } from "../support/basics.js";
import { EXECUTABLE, RELEASES, release } from "../support/guards.js";
import { ALLOWED, deployFleet, expectRefusal, until } from "./fleet.js";
import { rollAtOnce } from "./maintenance.js";
import { deployOperator, podOf, recordsOf } from "./operator.js";
import { addWebhook } from "./other-webhook.js";

async function replace(guard, executable) {
  await guard.stop();
  guard.executable = executable;
  await guard.start();
}

test.each(
  RELEASES.flatMap((version) => [
    [`an upgrade from ${version}`, release(version), EXECUTABLE],
    [`a rollback to ${version}`, EXECUTABLE, release(version)],
  ]),
)("a reservation survives %s", async (_, from, to) => {
  await using fleet = await deployFleet({ each: { a: { executable: from } } });
  const { a, b } = fleet;
  // The pod stays Ready, so nothing but the reservation can refuse the others.
  await using _other = await addWebhook(fleet, { ms: 0, allowed: false });
  expect((await a.evict("db-0")).message).toContain("other.tests.invalid");
  await replace(a.guard, to);
  await until(b, "db-0", { reason: "NoRoom", message: expect.stringContaining("db-0 in a is Reserved") });
  expectRefusal(await b.evict("db-0"), "NoRoom", "8 healthy of 9");
});

test("the members and turns that 0.2.0 stored are whole after an upgrade, and ours after a rollback", async () => {
  await using fleet = await deployOperator({ kind: "Podset" });
  const { a, b } = fleet;
  for (const { guard } of fleet.clusters) await replace(guard, release("0.2.0"));
  await until(a, "db-0", ALLOWED);
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  for (const next of [EXECUTABLE, release("0.2.0")]) {
    await eventually(async () => expectRefusal(await a.evict("db-1"), "NoRoom"));
    await eventually(async () =>
      expect((await a.home.list("Lease")).map(({ metadata }) => metadata.name).join()).toContain("-turns-"),
    );
    await replace(a.guard, next);
    const missingAndWaiting = /db-0 in a is Missing.* for db-1 in a/;
    await until(b, "db-0", { reason: "NoRoom", message: expect.stringMatching(missingAndWaiting) });
  }
});

const SHAPES = {
  "an owner with no scale": { kind: "Podset" },
  "an owner that spans groups": {
    kind: "Quorum",
    labelsOf: (index) => ({ shard: `s${index % 2}` }),
    spec: { maxUnavailable: 1, pacing: "Parallel", groupBy: ["shard"] },
  },
};
const STORIES = Object.keys(SHAPES).flatMap((shape) => [
  [shape, "0.2.0", [release("0.2.0"), EXECUTABLE]],
  [shape, "this release", [EXECUTABLE, release("0.2.0")]],
]);

test.each(STORIES)(
  "under %s, no change of release forgets a member that %s lost",
  async (shape, _, [first, second]) => {
    const each = { a: { replicas: 2, executable: first }, c: { executable: release("0.2.0") } };
    await using fleet = await deployOperator({ ...SHAPES[shape], each });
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
      }
    }
    expect(await a.evict("db-0")).toMatchObject(ALLOWED);
    await eventually(async () => !(await a.get("Pod", "db-0")));
    for (const [index, executable] of [
      [0, second],
      [1, second],
      [0, first],
      [1, first],
    ]) {
      await replace(a.guards[index], executable);
      await expectItMissed();
      // Long enough for each replica to count for its status, and to write what it finds.
      await Bun.sleep(3_000);
      await expectItMissed();
    }

    await replace(a.guards[0], second);
    await a.create(podOf("db-7", { app: "db", shard: "s0" }, a.owner));
    await a.ready();
    for (const peer of [b, c]) await eventually(async () => (await peer.status()).currentHealthy === 9);
    const versions = async () => (await recordsOf(a, "owner,members")).map(({ metadata }) => metadata.resourceVersion);
    await eventually(async () => {
      const before = await versions();
      await Bun.sleep(5_000);
      expect(await versions(), "the two releases keep overwriting each other").toEqual(before);
    }, 20_000);
    for (const cluster of [a, b, c]) expect(await cluster.status()).toMatchObject({ expectedPods: 9 });
  },
);

test("0.2.0 answers an unknown method with a bare 404, which reads as Unimplemented", async () => {
  await using fleet = await deployFleet({ spec: null, each: { c: { executable: release("0.2.0") } } });
  const paths = mutualPathsIn(fleet.a.certs);
  const material = parseMaterial(readMaterialBytes(paths), paths);
  const channel = new Channel({
    endpoint: parseEndpoint(fleet.c.endpoint),
    material: () => material,
    minVersion: "TLSv1.3",
  });
  const unknown = { ...StateService.method.getState, name: "NotInventedYet" };
  const failure = await timed((deadline) => channel.call(unknown, {}, deadline)).catch((error) => error);
  channel.close();
  expect([failure.code, failure.message]).toEqual([Code.Unimplemented, expect.stringContaining("HTTP 404")]);
});

test("0.1.0 runs beside the records of members and turns, and they are whole afterwards", async () => {
  await using fleet = await deployOperator({ kind: "Podset" });
  const { a, b } = fleet;
  expect(await a.evict("db-0")).toMatchObject(ALLOWED);
  await eventually(async () => expectRefusal(await a.evict("db-1"), "NoRoom"));
  const records = async () => (await a.home.list("Lease")).map(({ metadata }) => metadata.name.split("-")[1]);
  await eventually(async () => expect(await records()).toEqual(expect.arrayContaining(["members", "turns"])));
  await replace(a.guard, release("0.1.0"));
  // The release needs a right for such an owner that the chart no longer has reason to grant.
  expectRefusal(await a.evict("db-1"), "MissingPermission");
  await fleet.addApp("web", { maxUnavailable: 1 });
  expect(await a.evict("web-0")).toMatchObject(ALLOWED);
  expect(a.guard.log().filter(({ level }) => level === "error")).toEqual([]);
  await replace(a.guard, EXECUTABLE);
  await until(b, "db-0", { reason: "NoRoom", message: expect.stringContaining("db-0 in a is Missing") });
});

const PACINGS = RELEASES.flatMap((version) => ["Serial", "Parallel"].map((pacing) => [version, pacing]));

test.each(PACINGS)("a collision with %s has one winner (%s)", async (version, pacing) => {
  await using fleet = await deployFleet({
    spec: null,
    // Both sides are refused if the winner has no time for a second count, as on a busy machine with 2 s.
    timeoutSeconds: pacing === "Parallel" ? 10 : 2,
    each: { a: { replicas: 2 }, c: { executable: release(version) } },
  });
  const { a, b, c } = fleet;
  await replace(a.guards[1], release(version));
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

test.each(RELEASES)("with %s in one cluster, all rollouts end and the budget holds", async (version) => {
  const options = { sizes: [2, 2, 2], spec: { pacing: "Parallel" }, limitMs: 120_000 };
  const { ms, mostDown } = await rollAtOnce({ ...options, each: { c: { executable: release(version) } } });
  expect([Number.isFinite(ms), mostDown]).toEqual([true, 1]);
});
