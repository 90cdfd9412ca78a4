import { expect, test } from "bun:test";
import { budget } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { SCOPE, startSandbox } from "./sandbox.js";

const BUDGETS = [
  { ...SCOPE, name: "none", labelSelector: { matchLabels: { app: "none" } } },
  { ...SCOPE, name: "db" },
];

async function callerOf(sandbox) {
  const client = sandbox.a.rpc(await sandbox.leafFor("caller"));
  let { resumeToken } = await client.listStates({ budgets: BUDGETS, resumeToken: "" });
  return {
    client,
    token: () => resumeToken,
    async next() {
      const answer = await client.listStates({ resumeToken });
      resumeToken = answer.resumeToken;
      return answer;
    },
  };
}

test("a token brings only the budgets that have changed", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const caller = await callerOf(sandbox);
  expect(await caller.next()).toMatchObject({ budgets: [], resumeToken: expect.stringMatching(/./) });

  await sandbox.a.fail("db-1");
  const nextChange = async () => {
    const answer = await caller.next();
    return answer.budgets.length > 0 && answer;
  };
  expect(await eventually(nextChange)).toMatchObject({ positions: [1], budgets: [{ state: { healthy: 2 } }] });
  expect((await caller.next()).budgets).toEqual([]);
});

test("a token is good once, and a caller that asks for none gets every budget each time", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const caller = await callerOf(sandbox);
  const resumeToken = caller.token();
  await caller.next();
  expect(await caller.client.listStates({ resumeToken })).toMatchObject({ budgets: [], resumeToken: "" });
  const answer = await caller.client.listStates({ budgets: BUDGETS });
  expect(answer.budgets[1].state.ageMs).toBeGreaterThan(0);
  expect(answer).toMatchObject({
    budgets: [{ state: { healthy: 0 } }, { state: { healthy: 3 } }],
    resumeToken: "",
  });
});

test("a status follows a peer's pods, and so does that of a budget which is added later", async () => {
  await using sandbox = await startSandbox();
  const { a, b } = sandbox;
  const shows = (name, currentHealthy) =>
    eventually(async () => expect(await a.status(name)).toMatchObject({ currentHealthy }));
  await shows("db", 6);
  await b.fail("db-0");
  await shows("db", 5);
  await a.create(budget("other", { selector: SCOPE.labelSelector, maxUnavailable: 2 }));
  await shows("other", 5);
  await b.fail("db-1");
  await Promise.all([shows("db", 4), shows("other", 4)]);
});

test("a step that holds the thread shows in the event loop's delay", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const delay = () => sandbox.a.metric("xpdb_event_loop_delay_seconds_sum");
  const before = await delay();
  // The sandbox's guard runs on this thread, and its next sample may be 100 ms away.
  Bun.sleepSync(1_100);
  await eventually(async () => expect((await delay()) - before).toBeGreaterThan(0.95));
});
