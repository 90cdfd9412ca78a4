// Scripts, alerts and x-pdb's own tests match these sentences, so they are written out here letter for letter.
import { expect, test } from "bun:test";
import { reviewResponse } from "../../src/admission/response.js";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { FORGET_ADVICE } from "../../src/core/messages/ruling.js";
import { REFUSALS, refuse } from "../../src/core/model/verdict.js";
import { serveProbe } from "../../src/rpc/probe-server.js";
import { insert } from "../../src/sandbox/writes.js";
import { eventually, scratchDirectory } from "../support/basics.js";
import { evictionOf, SCOPE, startSandbox } from "./sandbox.js";

const NO_ROOM = "Cannot disrupt pod as it would violate the pod's xpdb disruption budget.";
const COUNT_FAILED = "Cannot disrupt pod as there was an error evaluating pod's xpdb disruption budget";
const LOCK = "Cannot disrupt pod because xpdb couldn't obtain lock";
const PROBE_SAID_NO = "Cannot disrupt pod as the pod's xpdb disruption probe didn't allow it.";
const PROBE_FAILED = "Cannot disrupt pod as there was an error calling pod's xpdb disruption probe";
const PRE_ACTIVITY = "Cannot disrupt pod has it has pending disruption pre-activities.";
const NATIVE = "Cannot evict pod as it would violate the pod's disruption budget.";
const ALL = [NO_ROOM, COUNT_FAILED, LOCK, PROBE_SAID_NO, PROBE_FAILED, PRE_ACTIVITY, NATIVE];

const sentencesIn = (message) => ALL.flatMap((sentence) => Array(message.split(sentence).length - 1).fill(sentence));

/** Waits until the review is refused with this explanation, and gives the sentences that stand beside it. */
function sentencesBeside(cluster, explanation, review = evictionOf("db-0", { dryRun: true })) {
  return eventually(async () => {
    const { status } = await cluster.review(review);
    expect(status.message).toMatch(explanation);
    expect(status.code).toBe(429);
    return sentencesIn(status.message);
  });
}

test("a refusal for lack of room has x-pdb's sentence, and Kubernetes' too if it is an eviction", async () => {
  await using sandbox = await startSandbox();
  const { a, b } = sandbox;
  await b.fail("db-0");
  const noRoom = /^NoRoom: budget shop\/db has no room: 5 healthy of 6/;
  expect(await sentencesBeside(a, noRoom)).toEqual([NO_ROOM, NATIVE]);
  expect(await sentencesBeside(a, noRoom, evictionOf("db-0"))).toEqual([NO_ROOM, NATIVE]);
  const deletion = evictionOf("db-0", { eviction: undefined, oldObject: await a.get("Pod", "db-0") });
  expect(await sentencesBeside(a, noRoom, deletion)).toEqual([NO_ROOM]);
  // What explain and the demo print is for people.
  expect(sentencesIn((await a.evict("db-0", true)).message)).toEqual([]);
});

test("a native budget's refusal has Kubernetes' sentence, and x-pdb's only if ours has no room either", async () => {
  await using sandbox = await startSandbox();
  const { a, b } = sandbox;
  const native = { metadata: { name: "native" }, spec: { selector: SCOPE.labelSelector } };
  insert(a.apiServer.store, "poddisruptionbudgets", "shop", native);
  expect(await sentencesBeside(a, /^NativeBudget: .* allows no disruption/)).toEqual([NATIVE]);
  await b.fail("db-0");
  expect(await sentencesBeside(a, /^NativeBudget: .* Besides, budget shop\/db has no room/)).toEqual([NO_ROOM, NATIVE]);
});

test("a lock, a pre-activity and a failed count each have their sentence", async () => {
  await using sandbox = await startSandbox();
  const { a, b } = sandbox;
  await a.rpc(await sandbox.leafFor("peer")).lock({ ...SCOPE, leaseHolderIdentity: "another" });
  expect(await sentencesBeside(a, /^LockHeld: .*held by another/)).toEqual([LOCK]);
  b.apiServer.intercept = () => new Response("", { status: 500 });
  expect(await sentencesBeside(a, /^PeerUnreachable: .*cannot count cluster b/)).toEqual([COUNT_FAILED]);
  await a.annotate("db-0", { "pre-activity.xpdb.form3.tech/flush": "" });
  expect(await sentencesBeside(a, /^PreActivity: .*flush/)).toEqual([PRE_ACTIVITY]);
});

test("a probe that says no, and one that fails, each have their sentence", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  using certs = scratchDirectory();
  writeKeyPair(certs.path, await sandbox.leafFor("probe"), sandbox.authority.cert);
  const decide = ({ podName }) => (podName === "db-0" ? false : Promise.reject(new Error("no metrics")));
  const probe = await serveProbe(decide, { certsDir: certs.path, port: 0, host: "127.0.0.1" });
  await using _ = { [Symbol.asyncDispose]: probe.close };
  await sandbox.a.setBudget("db", { probe: { endpoint: `127.0.0.1:${probe.port}` } });
  expect(await sentencesBeside(sandbox.a, /^ProbeRefused: /)).toEqual([PROBE_SAID_NO]);
  const other = evictionOf("db-1", { dryRun: true });
  expect(await sentencesBeside(sandbox.a, /^ProbeFailed: .*no metrics/, other)).toEqual([PROBE_FAILED]);
});

test("every refusal that a drain waits out has a sentence, and a command stays last", () => {
  const command = `${FORGET_ADVICE} kubectl annotate`;
  for (const reason of REFUSALS.filter((name) => !/NativeBudget|InvalidRequest/.test(name))) {
    const verdict = refuse(reason, `why. ${command}`);
    const { message } = reviewResponse("uid", { action: "delete" }, { verdict }).response.status;
    expect([sentencesIn(message).length, message.endsWith(command)], reason).toEqual([1, true]);
  }
});

test("an explanation that ends in someone else's error gets a full stop before the sentence", () => {
  const verdict = refuse("ApiUnavailable", "no answer in time");
  const { message } = reviewResponse("uid", { action: "delete" }, { verdict }).response.status;
  expect(message).toBe(`ApiUnavailable: no answer in time. ${COUNT_FAILED}.`);
});

test("no control character in a name reaches whoever drains", async () => {
  await using sandbox = await startSandbox();
  const { a } = sandbox;
  const { store } = a.apiServer;
  const hostile = "x\u001b[2J\r\n\u0007\u009b\u202ey";
  const expectPlain = async (reason) => {
    const { status } = await eventually(async () => {
      const answer = await a.review(evictionOf("db-0"));
      return answer.status?.message.startsWith(reason) === true && answer;
    });
    for (const message of [status.message, status.details.causes[0].message]) {
      expect(message).not.toMatch(/[\p{Cc}\p{Cf}]/u);
      expect(message).toContain("x [2J     y");
    }
  };
  const pod = store.get("pods", "shop", "db-1");
  const ownerReferences = [
    { apiVersion: "tests.invalid/v1", kind: hostile, name: hostile, uid: "1", controller: true },
  ];
  store.put("pods", { ...pod, metadata: { ...pod.metadata, ownerReferences } });
  await eventually(async () => (await a.evict("db-0", true)).status === 429);
  await expectPlain("ApiUnavailable");
  insert(store, "poddisruptionbudgets", "shop", { metadata: { name: hostile }, spec: { selector: {} } });
  await expectPlain("NativeBudget");
});
