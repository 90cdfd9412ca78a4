import { expect, test } from "bun:test";
import { nameOfHistory } from "../../src/core/history/writer.js";
import { insert } from "../../src/sandbox/writes.js";
import { eventually, flat } from "../support/basics.js";
import { startSandbox } from "./sandbox.js";

const HOME = "kube-system";
const LEASE = nameOfHistory({ namespace: "shop", name: "db" });
const FORMAT = "xpdb.form3.tech/format";
const CONTENT = "xpdb.form3.tech/content";

const leaseIn = ({ apiServer }) => apiServer.store.get("leases", HOME, LEASE);
const entriesOf = async ({ xpdb }, ...args) =>
  JSON.parse((await xpdb("history", "db", "-ojson", ...args)).stdout).entries;

function storeLease({ apiServer }, format, content) {
  const labels = { "xpdb.form3.tech/record": "history", "xpdb.form3.tech/record-namespace": "shop" };
  insert(apiServer.store, "leases", HOME, {
    metadata: { name: LEASE, labels, annotations: { [FORMAT]: format, [CONTENT]: content } },
  });
}

test("while the history cannot be written, verdicts are as ever, and it catches up afterwards", async () => {
  await using sandbox = await startSandbox();
  const { a, b, logs } = sandbox;
  const stuck = Promise.withResolvers();
  a.apiServer.intercept = ({ url }) => (url.includes("xpdb-history-") ? stuck.promise : undefined);
  expect(await a.evict("db-0")).toMatchObject({ status: 201 });
  await Bun.sleep(1_500);
  await a.annotate("db-1", { "xpdb.form3.tech/allow-disruption": "now" });
  expect(await a.evict("db-1")).toMatchObject({ status: 201 });
  expect(await b.evict("db-0")).toMatchObject({ reason: "NoRoom" });
  stuck.resolve(new Response("", { status: 503 }));
  await eventually(() => logs.some(({ msg }) => msg.includes("cannot store the history")));
  expect(leaseIn(a)).toBeUndefined();

  a.apiServer.intercept = undefined;
  await eventually(async () =>
    expect((await entriesOf(sandbox)).filter(({ pod }) => pod)).toMatchObject([
      { pod: "db-0" },
      { pod: "db-1", kind: "overridden" },
    ]),
  );
});

test("a replica that stops stores what it still has, and a dry run or a refusal leaves nothing", async () => {
  await using sandbox = await startSandbox();
  const { a, b } = sandbox;
  expect(await a.evict("db-0")).toMatchObject({ status: 201 });
  expect(await b.evict("db-0")).toMatchObject({ status: 429 });
  await Promise.all([a, b].map(({ guard }) => guard.stop()));
  expect([JSON.parse(leaseIn(a).metadata.annotations[CONTENT]).entries, leaseIn(b)]).toMatchObject([
    [{ pod: "db-0" }],
    undefined,
  ]);
});

test("a damaged history starts again, and one from a newer release is left as it is", async () => {
  await using sandbox = await startSandbox();
  const { a, b, xpdb, logs } = sandbox;
  storeLease(a, "1", "{");
  storeLease(b, "2", "new");
  expect((await xpdb("history", "db", "--context=a", "--context=b")).stderr).toMatch(
    /in a is damaged.*in b is from a newer release/s,
  );
  for (const cluster of [a, b]) {
    await cluster.setBudget("db", { suspend: true });
    await eventually(async () => (await cluster.evict("db-0")).status === 201);
  }
  await eventually(async () => expect((await entriesOf(sandbox))[0]).toMatchObject({ pod: "db-0", cluster: "a" }));
  await eventually(() => logs.some(({ msg }) => msg.includes("from a newer release")));
  expect(leaseIn(b).metadata.annotations).toEqual({ [FORMAT]: "2", [CONTENT]: "new" });
});

test("format 1 is read whole, also once the budget has gone, and nothing in it can steer the terminal", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const { a, xpdb } = sandbox;
  const night = Math.floor(Date.now() / 86_400_000 - 2) * 86_400_000 + 3 * 3_600_000;
  storeLease(
    a,
    "1",
    `{"namespace":"shop","budget":"db","cluster":"east","droppedUntil":${night - 1},"entries":[
      {"kind":"allowed","at":${night},"lastAt":${night + 9_000},"pod":"db-0","uid":"1","user":"system:serviceaccount:kube-system:karpenter","action":"eviction","reason":"WithinBudget"},
      {"kind":"waived","at":${night + 10_000},"pod":"db-1","uid":"2","user":"ci","action":"delete","reason":"NoRoom","detail":"no room"},
      {"kind":"overridden","at":${night + 11_000},"pod":"db-2","uid":"3","user":"ci","action":"restart","reason":"Override","detail":"\\u001b[2Jdisk"},
      {"kind":"broken","at":${night + 12_000},"healthy":6,"expected":9,"detail":"three down"},
      {"kind":"recovered","at":${night + 60_000},"healthy":9,"expected":9}]}`,
  );
  await a.remove("XPodDisruptionBudget", "db");
  const { stdout, stderr } = await xpdb("history", "db");
  expect(flat(stdout)).toBe(
    flat(`TIME CLUSTER EVENT WHAT ${new Date(night).toISOString().slice(0, 10)} (UTC+00:00)
      03:00:00 east allowed db-0 evicted by kube-system/karpenter WithinBudget It was asked for again until 03:00:09.
      03:00:10 east would refuse db-1 deleted by ci NoRoom: no room
      03:00:11 east overridden db-2 restarted by ci Reason given: [2Jdisk
      03:00:12 east BROKEN 6 of 9 healthy three down
      03:01:00 east recovered 9 of 9 healthy`),
  );
  expect(stderr).toContain("has dropped some entries");
  const between = [
    "--since",
    new Date(night + 10_000).toISOString(),
    "--until",
    new Date(night + 11_000).toISOString(),
  ];
  expect((await entriesOf(sandbox, ...between)).map(({ kind }) => kind)).toEqual(["waived", "overridden"]);
  expect(await xpdb("history", "db", "--since=1d")).toMatchObject({
    code: 0,
    stdout: "",
    stderr: expect.stringMatching(/^Nothing is recorded[^\n]*\n$/),
  });
  expect(await xpdb("history", "db", "--since=yesterday")).toMatchObject({ code: 2 });
});
