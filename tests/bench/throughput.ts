import { webhookConfiguration } from "../../src/sandbox/manifests.js";
import { mapPooled } from "../../src/time/pool.js";
import { eventually, range } from "../support/basics.js";
import { SMALL } from "./latency.js";
import { alternate, elapsed, memoryMb } from "./measure.js";
import { createApp, deletionOf, evictionOf } from "./workload.js";

/** Real evictions through the three API servers. */
async function drain({ planes }, program, turn) {
  const namespace = `drain-${program.name}-${turn}`;
  const clients = planes.map((plane) => plane.in(namespace));
  const only = { namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } } };
  for (const [index, client] of clients.entries()) {
    await client.createNamespace();
    await createApp(client, "db", 5, { maxUnavailable: 12, pacing: "Parallel" });
    const url = `https://127.0.0.1:${program.replicas[index].ports.webhook}/validate`;
    const { webhooks, ...rest } = webhookConfiguration(namespace, url, program.ca, only);
    await client.create({ ...rest, webhooks: webhooks.slice(1) });
    // Without this, evictions could pass before the API server has heard of the webhook.
    await client.annotate("db-4", { "pre-activity.xpdb.form3.tech/wait": "true" });
    await eventually(async () => (await client.evict("db-4", true)).status === 429);
  }
  const evict = async (client, pod) => {
    while ((await client.evict(pod)).status !== 201) await Bun.sleep(1_000);
  };
  return [
    await elapsed(() =>
      Promise.all(clients.flatMap((client) => range(4).map((ordinal) => evict(client, `db-${ordinal}`)))),
    ),
  ];
}

export async function measureThroughput(world, programs) {
  await Promise.all(programs.map((program) => program.start()));
  const bodies = range(200).map((index) => deletionOf("default", `pod-${index}`));
  const deletes = async (program) => [
    await elapsed(() => mapPooled(bodies, 8, (body) => program.review(body, "allowed"))),
  ];
  await Bun.sleep(2_000);
  const unguarded = await alternate(programs, 5, deletes);
  const drains = await alternate(programs, 1, (program, turn) => drain(world, program, turn));
  await Promise.all(programs.map((program) => program.stop()));
  return {
    compared: [
      { work: "200 deletes with no budget, 8 at a time", unit: "ms", goal: 0.02, results: unguarded },
      { work: "12 evictions from 3 clusters, room for 12", unit: "ms", goal: 0.01, results: drains },
    ],
  };
}

let crowded: Promise<void> | undefined;

/** Brings the first cluster to 10,000 pods. */
export function crowd({ planes: [plane] }) {
  crowded ??= (async () => {
    const client = plane.in("crowd");
    await client.createNamespace();
    const present = (await client.call("GET", "/api/v1/pods")).items.length;
    for (let left = 10_000 - present; left > 0; left -= 100)
      await createApp(client, `app-${left}`, Math.min(100, left));
    console.log(`A pod is ${JSON.stringify((await client.list("Pod", "?limit=1"))[0]).length} bytes of JSON.`);
  })();
  return crowded;
}

export async function measureFootprint(world, programs) {
  await crowd(world);
  const peaks = programs.map(() => []);
  const starts = await alternate(programs, 5, async (program, turn) => {
    await program.start();
    const [replica] = program.replicas;
    await replica.stop("SIGKILL");
    await Bun.sleep(2_000);
    const firstVerdict = await elapsed(async () => {
      replica.launch();
      await eventually(() => program.review(evictionOf(SMALL[turn], "db-0"), "allowed"), 60_000, 10);
    });
    for (const namespace of SMALL.slice(5))
      await Promise.all([program.review(evictionOf(namespace, "db-0"), "allowed"), Bun.sleep(800)]);
    peaks[programs.indexOf(program)].push(memoryMb(replica));
    await program.stop();
    return [firstVerdict];
  });
  return {
    compared: [
      {
        work: "peak memory, 10,000 pods",
        unit: "MB",
        goal: 0.5,
        results: starts.map((result, index) => ({ ...result, samples: peaks[index] })),
      },
      { work: "start to first verdict, 10,000 pods", unit: "ms", goal: 1, results: starts },
    ],
  };
}
