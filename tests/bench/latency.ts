import { once } from "node:events";
import { connect } from "node:net";
import { markdown, range } from "../support/basics.js";
import { startRelay } from "../support/network.js";
import { alternate, median, paced, quantile, spell } from "./measure.js";
import { RIVAL } from "./programs.js";
import { createApp, evictionOf } from "./workload.js";

/** One approval each: it locks its budget for 5 s. x-pdb lists a namespace's budgets, so each has its own. */
export const SMALL = range(20).map((index) => `small-${index}`);
const ROUNDS = 3;
const LOCK_AND_CLEANUP_MS = 6_000;
/** The slowest proofs come about once a minute. */
const IDLE_MS = 60_000;

export async function createLatencyApps({ planes }) {
  for (const plane of planes) {
    for (const namespace of [...SMALL, "large"]) await plane.in(namespace).createNamespace();
    for (const namespace of SMALL)
      await createApp(plane.in(namespace), "db", 3, { maxUnavailable: 1, pacing: "Serial" });
    await createApp(plane.in("large"), "db", 300, { maxUnavailable: 0, pacing: "Serial" });
  }
}

const approve = (program) => (namespace) => program.review(evictionOf(namespace, "db-0"), "allowed");
const refuse = (program) => () => program.review(evictionOf("large", "db-0"), 429);

async function approvals(programs, options) {
  // Our clean-up must not fall into x-pdb's round. x-pdb is quickest when it has no old Lease to take over.
  const taking = programs.map((program) => ({
    ...program,
    afterRound: program.isOurs ? () => Bun.sleep(LOCK_AND_CLEANUP_MS) : program.dropLeases,
  }));
  if (options) await Promise.all(programs.map((program) => program.start(options)));
  await Bun.sleep(options?.warmUpMs ?? 2_000);
  const round = (program) => paced(SMALL, approve(program));
  return { cold: await alternate(taking, 1, round), measure: () => alternate(taking, ROUNDS, round) };
}

async function leaseWriteMs({ planes: [plane] }) {
  const client = plane.in("default");
  let lease = await client.create({
    apiVersion: "coordination.k8s.io/v1",
    kind: "Lease",
    metadata: { name: "yardstick" },
  });
  const write = async (index) => {
    lease = await client.call("PUT", client.path("Lease", "yardstick"), {
      ...lease,
      spec: { holderIdentity: `${index}` },
    });
  };
  return median(await paced(range(20), write));
}

async function roundTripMs(nominalMs) {
  using echo = Bun.listen({
    hostname: "127.0.0.1",
    port: 0,
    socket: { data: (socket, bytes) => void socket.write(bytes) },
  });
  using relay = await startRelay([echo.port], { delayMs: nominalMs / 2 });
  const socket = connect({ host: "127.0.0.1", port: relay.port, noDelay: true });
  const samples = await paced(range(10), () => once(socket.write("x") && socket, "data"));
  socket.destroy();
  return median(samples);
}

/** Also counts each program's API calls during `measure`, less what it makes while idle. */
async function withCalls(programs, idleRates, measure) {
  const count = () => Promise.all(programs.map((program) => program.apiCalls()));
  const [before, began] = [await count(), performance.now()];
  const results = await measure();
  const seconds = (performance.now() - began) / 1_000;
  const calls = (await count()).map((after, index) => after - before[index] - idleRates[index] * seconds);
  return { results, seconds, calls, each: calls.map((total, index) => total / (results?.[index].samples.length ?? 1)) };
}

export async function measureLatency(world, programs) {
  await Promise.all(programs.map((program) => program.start()));
  await alternate(programs, 1, (program) => paced(range(12), refuse(program)));
  const idle = await withCalls(programs, [0, 0], () => Bun.sleep(IDLE_MS));
  const idleRates = idle.calls.map((calls) => calls / idle.seconds);
  const refusals = await withCalls(programs, idleRates, () =>
    alternate(programs, ROUNDS, (program) => paced(SMALL, refuse(program))),
  );
  const { cold, measure } = await approvals(programs, {});
  const near = await withCalls(programs, idleRates, measure);
  const far = await (await approvals(programs, { roundTripMs: 40 })).measure();
  const [writeMs, tripMs] = [await leaseWriteMs(world), await roundTripMs(40)];
  await Promise.all(programs.map((program) => program.stop()));

  const calls = (label, counts) => [label, ...counts.map((count) => Math.max(0, count).toFixed(1))];
  return {
    compared: [
      { work: "an approval, the first 20 after a start", unit: "ms", results: cold },
      { work: "an approval, later", unit: "ms", results: near.results, hasTail: true },
      { work: "the same, 40 ms between clusters", unit: "ms", results: far, hasTail: true },
      { work: "a refusal, 900 pods", unit: "ms", results: refusals.results, hasTail: true },
    ],
    tables: {
      limit: `A Lease write took ${spell(writeMs, "ms")}, and the slow link's round trip ${spell(tripMs, "ms")}.`,
      calls: markdown(["API calls, over all three clusters", "Ours", RIVAL.title].slice(0, programs.length + 1), [
        calls("for an approval", near.each),
        calls("for a refusal", refusals.each),
        calls("each second while idle", idleRates),
      ]),
    },
  };
}

export async function measureMemoryStore(_, [ours]) {
  const options = { args: ["--lease-store=memory", "--collection-delete-timeout=34s"], warmUpMs: 50_000 };
  const [{ samples }] = await (await approvals([ours], options)).measure();
  const refusals = await paced(range(100), refuse(ours));
  await ours.stop();
  const row = (label, times) => [label, spell(median(times), "ms"), spell(quantile(times, 0.99), "ms")];
  const rows = [row("an approval, 9 pods", samples), row("a refusal, 900 pods", refusals)];
  return { tables: { "memory-store": markdown(["with `--lease-store=memory`", "median", "p99"], rows) } };
}
