import { expect, test } from "bun:test";
import { readFileSync, renameSync, symlinkSync } from "node:fs";
import { connect } from "node:http2";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { issue } from "../../src/support/tls/issue.js";
import { countBy, eventually, range } from "../support/basics.js";
import { servedCertificate } from "../support/tls.js";
import { ALLOWED, deployFleet, expectRefusal } from "./fleet.js";
import { controlPlanes } from "./planes.js";

/** Dry-run evictions in every cluster, each of which asks both peers, until `finish`. */
function underLoad({ clusters }) {
  const answers = [];
  let running = true;
  const loops = [...clusters, ...clusters].map(async (cluster) => {
    for (; running; await Bun.sleep(20)) answers.push(await cluster.evict("db-0", true));
  });
  return async function finish() {
    running = false;
    await Promise.all(loops);
    expect(answers.length).toBeGreaterThan(50);
    expect(answers.filter(({ status }) => status !== 201)).toEqual([]);
  };
}

test.each(["Serial", "Parallel"])(
  "two replicas that get requests at one instant have one winner, every round (%s)",
  async (pacing) => {
    await using fleet = await deployFleet({ spec: null, each: { a: { replicas: 2 } } });
    const { a, namespace, authority } = fleet;
    const review = async ({ ports }, name) => {
      const request = {
        uid: name,
        namespace,
        name,
        operation: "CREATE",
        subResource: "eviction",
        resource: { resource: "pods" },
      };
      const body = JSON.stringify({ apiVersion: "admission.k8s.io/v1", kind: "AdmissionReview", request });
      const reply = await fetch(`https://127.0.0.1:${ports.webhook}/validate?timeout=2s`, {
        method: "POST",
        body,
        tls: { ca: authority.cert },
      });
      return (await reply.json()).response.status?.code ?? "won";
    };
    for (const round of range(10)) {
      await fleet.addApp(`app${round}`, { maxUnavailable: 1, pacing });
      const answers = await Promise.all(a.guards.map((guard, index) => review(guard, `app${round}-${index}`)));
      expect(countBy(answers)).toEqual({ won: 1, 429: 1 });
    }
  },
);

test("replacing the replicas one at a time under load fails no request", async () => {
  await using fleet = await deployFleet({ each: { a: { replicas: 2, args: ["--shutdown-delay=1s"] } } });
  const { peerRelay, webhookRelay } = fleet.a;
  const routeTo = (guards) => {
    peerRelay.targets = guards.map(({ ports }) => ports.controller);
    webhookRelay.targets = guards.map(({ ports }) => ports.webhook);
  };
  const finish = underLoad(fleet);
  for (const guard of [...fleet.a.guards, ...fleet.a.guards]) {
    await Bun.sleep(500);
    const stopped = guard.stop();
    // A Service drops a terminating pod a moment after its SIGTERM. No listener can close safely before that.
    await Bun.sleep(200);
    routeTo(fleet.a.guards.filter((other) => other !== guard));
    expect(await stopped).toBe(0);
    await guard.start();
    routeTo(fleet.a.guards);
  }
  await finish();
});

/** As the kubelet does it: the files are links through `..data`, and one rename swaps them all. */
function project(directory, generation, pair, ca) {
  writeKeyPair(join(directory, generation), pair, ca);
  symlinkSync(generation, join(directory, "..next"));
  renameSync(join(directory, "..next"), join(directory, "..data"));
  for (const file of ["ca.crt", "tls.crt", "tls.key"]) {
    symlinkSync(join("..data", file), join(directory, "..link"));
    renameSync(join(directory, "..link"), join(directory, file));
  }
}

test("swapping certificate, key and CA under load fails no request, and retires the old CA within 3 s", async () => {
  await using fleet = await deployFleet();
  const { a, clusters, namespace } = fleet;
  const next = await issue({ commonName: "the next CA", days: 2, isAuthority: true });
  const bothCas = fleet.authority.cert + next.cert;
  const fresh = await Promise.all(clusters.map(({ name }) => fleet.leafFor(`new.${name}`, next)));
  for (const cluster of clusters) {
    const { webhooks } = await cluster.get("ValidatingWebhookConfiguration", namespace);
    for (const hook of webhooks) hook.clientConfig.caBundle = btoa(bothCas);
    await cluster.patch("ValidatingWebhookConfiguration", namespace, { webhooks });
  }
  const old = await fleet.leafFor("an old peer");
  const dial = () => connect(`https://${a.endpoint}`, { ...old, ca: bothCas }).on("error", () => undefined);
  const getState = (session) =>
    new Promise((resolve, reject) => {
      const stream = session.request({
        ":method": "POST",
        ":path": "/state.v1.StateService/GetState",
        "content-type": "application/json",
      });
      stream
        .on("response", (headers) => resolve(headers[":status"]))
        .on("error", reject)
        .on("close", () => reject(new Error("closed")));
      stream.end(JSON.stringify({ namespace })).resume();
    });
  const open = dial();
  expect(await getState(open)).toBe(200);

  const finish = underLoad(fleet);
  for (const [index, { certs }] of clusters.entries()) {
    project(
      certs,
      "..1",
      { cert: fresh[index].cert, key: readFileSync(join(certs, "tls.key"), "utf8") },
      fleet.authority.cert,
    );
  }
  await eventually(() =>
    a.guard.log().some(({ msg, error }) => msg.includes("last good") && error.includes("is not the key")),
  );
  expect((await servedCertificate(a.guard.ports.webhook, { ca: bothCas })).subject.CN).toBe("x-pdb.a");
  for (const [index, { certs }] of clusters.entries()) {
    project(certs, "..2", fresh[index], next.cert);
    await Bun.sleep(index < 2 ? 150 : 2_700);
  }

  for (const port of [a.guard.ports.webhook, a.guard.ports.controller]) {
    expect((await servedCertificate(port, { ...fresh[1], ca: next.cert })).subject.CN).toBe("new.a");
  }
  // Not `rejects`, which runs the event loop from inside itself while the guards' pipes are busy.
  for (const session of [open, dial()]) expect(await getState(session).catch(() => "refused")).toBe("refused");
  await Bun.sleep(1_000);
  await finish();
});

test("--webhook-client-ca admits the API server, and nobody without its certificate", async () => {
  const { directory } = await controlPlanes();
  await using fleet = await deployFleet({ args: [`--webhook-client-ca=${join(directory, "ca.crt")}`] });
  const post = (identity) =>
    fetch(`https://127.0.0.1:${fleet.a.guard.ports.webhook}/validate`, {
      method: "POST",
      body: "{}",
      tls: { ...identity, ca: fleet.authority.cert },
    });
  await expect(post({})).rejects.toThrow();
  await expect(post(await fleet.leafFor("a peer"))).rejects.toThrow();
  expect(await fleet.a.evict("db-0")).toMatchObject(ALLOWED);
});

const BURST_BUDGET = { maxUnavailable: 5, pacing: "Parallel" };
const overAllClusters = ({ clusters }) => range(200).map((index) => [clusters[index % 3], Math.floor(index / 3)]);
const evictAtOnce = (pods) => Promise.all(pods.map(([cluster, index]) => cluster.evict(`db-${index}`)));

test.each([
  ["in one cluster", 201, ({ a }) => range(200).map((index) => [a, index])],
  ["over three clusters", 68, overAllClusters],
])("200 evictions at once against room for 5, %s: 5 pass and 195 get 429", async (_, pods, spread) => {
  await using fleet = await deployFleet({ spec: BURST_BUDGET, pods });
  const answers = await evictAtOnce(spread(fleet));
  expect(countBy(answers.map(({ status }) => status))).toEqual({ 201: 5, 429: 195 });
  // Nothing is left queued: the next request takes at most an attempt and a look, each one call to each peer.
  const calls = () => fleet.a.guard.metric("grpc_client_started_total", "GetState");
  const before = await calls();
  expectRefusal(await fleet.a.evict(`db-${pods - 1}`), "NoRoom", `${3 * pods - 5} healthy of ${3 * pods}`);
  expect((await calls()) - before).toBeLessThanOrEqual(4);
});

// Rivals need several rounds of calls to share out the room, and how many fit into 2 s depends on the machine.
test("with a timeout of 2 s, three drains of 200 pods get only 201 and 429, and 5 pods within three tries", async () => {
  await using fleet = await deployFleet({ spec: BURST_BUDGET, pods: 68, timeoutSeconds: 2 });
  let left = overAllClusters(fleet);
  for (let tries = 0; tries < 3 && left.length > 195; tries++) {
    if (tries > 0) await Bun.sleep(5_000);
    const answers = await evictAtOnce(left);
    expect(answers.filter(({ status }) => status !== 201 && status !== 429)).toEqual([]);
    left = left.filter((_, index) => answers[index].status === 429);
  }
  expect(left.length).toBe(195);
});
