import { webhookConfiguration } from "../../src/sandbox/manifests.js";
import { mapPooled } from "../../src/support/time/pool.js";
import { eventually, range } from "../support/basics.js";
import { SMALL } from "./latency.js";
import { alternate, elapsed, memoryMb } from "./measure.js";
import { createApp, deletionOf, evictionOf } from "./workload.js";

/** Real evictions through the three API servers. */
async function drain({ planes }, program, turn, pacing) {
  const namespace = `drain-${program.name}-${pacing.toLowerCase()}-${turn}`;
  const clients = planes.map((plane) => plane.in(namespace));
  const only = { namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": namespace } } };
  for (const [index, client] of clients.entries()) {
    await client.createNamespace();
    await createApp(client, "db", 5, { maxUnavailable: 12, pacing });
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
  const bodies = range(200).map((index) => deletionOf("default", `pod-${index}`));
  const deletes = async (program) => [
    await elapsed(() => mapPooled(bodies, 8, (body) => program.review(body, "allowed"))),
  ];
  const cold = await alternate(programs, 3, async (program) => {
    await program.start();
    await Bun.sleep(2_000);
    return await deletes(program);
  });
  const warm = await alternate(programs, 3, deletes);
  const parallel = await alternate(programs, 1, (program, turn) => drain(world, program, turn, "Parallel"));
  // x-pdb has no pacing to choose, so its one run stands in both rows.
  const pacing = programs.filter(({ isOurs }) => isOurs);
  const paced = await alternate(pacing, 1, (program, turn) => drain(world, program, turn, "Serial"));
  const serial = [...paced, ...parallel.slice(paced.length)];
  await Promise.all(programs.map((program) => program.stop()));
  return {
    compared: [
      { work: "200 deletes with no budget, just after a start", unit: "ms", results: cold },
      { work: "200 deletes with no budget, later", unit: "ms", results: warm },
      { work: "12 evictions with room for 12, Parallel (the default)", unit: "ms", results: parallel },
      { work: "the same, Serial", unit: "ms", results: serial },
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
  const starts = await alternate(programs, 5, async (program) => {
    await program.start();
    const [replica] = program.replicas;
    await replica.stop("SIGKILL");
    await Bun.sleep(2_000);
    const firstVerdict = await elapsed(async () => {
      replica.launch();
      await eventually(() => program.review(evictionOf(SMALL[0], "db-0"), "allowed"), 60_000, 10);
    });
    for (const namespace of SMALL.slice(5))
      await Promise.all([program.review(evictionOf(namespace, "db-0"), "allowed"), Bun.sleep(800)]);
    const peak = memoryMb(replica);
    await program.stop();
    return [{ firstVerdict, peak }];
  });
  const only = (field) =>
    starts.map((result) => ({ ...result, samples: result.samples.map((sample) => sample[field]) }));
  return {
    compared: [
      {
        work: "peak memory, 10,000 pods",
        unit: "MB",
        results: only("peak"),
      },
      { work: "start to first verdict, 10,000 pods", unit: "ms", results: only("firstVerdict") },
    ],
  };
}
