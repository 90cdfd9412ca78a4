import { expect } from "bun:test";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { budget, statefulSet, webhookConfiguration } from "../../src/sandbox/manifests.js";
import { createGate } from "../../src/support/time/pool.js";
import { issue } from "../../src/support/tls/issue.js";
import { eventually, range, scratchDirectory } from "../support/basics.js";
import { createAccount, createReplica, EVERYTHING, REFERENCE } from "../support/guards.js";
import { startRelay } from "../support/network.js";
import { chartRules } from "./chart.js";
import { controlPlanes } from "./planes.js";

let deployments = 0;

export function expectRefusal(answer, reason, ...phrases) {
  expect(answer).toMatchObject({ status: 429, reason });
  for (const phrase of phrases) expect(answer.message).toContain(phrase);
}

export const onlyIn = (...values) => ({
  namespaceSelector: { matchExpressions: [{ key: "kubernetes.io/metadata.name", operator: "In", values }] },
});

/** Waits for a change to reach the guards, with dry runs, which change nothing themselves. */
export function until(cluster, pod, expected, ms) {
  return eventually(async () => expect(await cluster.evict(pod, true)).toMatchObject(expected), ms, 100);
}
export const ALLOWED = { status: 201 };

/** Many fleets that start at once keep both cores from the verdicts of the first, until those run out of time. */
const inTurn = createGate(1);

export const deployFleet = (options) => inTurn(() => deployNow(options));

/**
 * Guards a new namespace in each control plane with the built executable. Unless `spec` is null, each
 * cluster runs 3 Ready pods of "db" under that budget. `each` has a cluster's own options, by its name.
 * The namespaces of that name with any of the `suffixes` are guarded too.
 * The timeout is the chart's.
 */
async function deployNow({
  spec = { maxUnavailable: 1 },
  pods = 3,
  each = {},
  args = [],
  timeoutSeconds = 10,
  suffixes = [],
} = {}) {
  const world = await controlPlanes();
  await using cleanup = new AsyncDisposableStack();
  const scratch = cleanup.use(scratchDirectory()).path;
  const namespace = `test-${++deployments}`;
  const authority = await issue({ commonName: "guards", days: 2, isAuthority: true });
  const leafFor = (commonName, issuer = authority, days = 2) =>
    issue({ commonName, hosts: ["127.0.0.1", "localhost"], days }, issuer);

  async function prepare(plane) {
    const {
      replicas = 1,
      rules = await chartRules(),
      apiUrl = plane.url,
      executable,
      relayed = replicas > 1,
      env,
    } = each[plane.name] ?? {};
    const [client, home] = [plane.in(namespace), plane.in(`${namespace}-guard`)];
    await Promise.all([client.createNamespace(), home.createNamespace()]);
    cleanup.defer(async () => {
      if (await client.get("Namespace", namespace)) await client.remove("Namespace", namespace);
      // Removing many pods keeps both cores busy, which the next test must not inherit.
      await eventually(async () => (await client.list("Pod", "?limit=20")).length < 20, 120_000, 500);
    });
    const certs = join(scratch, plane.name);
    writeKeyPair(certs, await leafFor(`x-pdb.${plane.name}`), authority.cert);
    const isOurs = !executable || executable !== REFERENCE;
    const account = await createAccount(home, "guard", isOurs ? rules.cluster : EVERYTHING, {
      homeRules: rules.home,
      directory: certs,
      url: apiUrl,
      ca: world.authority.cert,
    });
    const guards = range(replicas).map(() => createReplica({ executable, clusterId: plane.name, certs, env }));
    cleanup.defer(() => Promise.all(guards.map((guard) => guard.stop("SIGKILL"))));
    const front = async (port) => {
      const targets = guards.map(({ ports }) => ports[port]);
      return relayed ? cleanup.use(await startRelay(targets)) : { port: targets[0] };
    };
    const [peerRelay, webhookRelay] = [await front("controller"), await front("webhook")];
    const endpoint = `127.0.0.1:${peerRelay.port}`;
    return {
      ...client,
      plane,
      name: plane.name,
      home,
      certs,
      account,
      guards,
      guard: guards[0],
      peerRelay,
      webhookRelay,
      endpoint,
      isOurs,
    };
  }

  const clusters = await Promise.all(world.planes.map(prepare));

  async function guard(cluster) {
    const peers = clusters.filter((other) => other !== cluster).map(({ endpoint }) => endpoint);
    const own = each[cluster.name]?.args ?? [];
    for (const replica of cluster.guards) {
      replica.args = [
        `--kubeconfig=${cluster.account.kubeconfig}`,
        `--namespace=${cluster.home.namespace}`,
        `--remote-endpoints=${peers}`,
      ];
      replica.args.push(...(cluster.isOurs ? args : []), ...own);
    }
    await Promise.all(cluster.guards.map((replica) => replica.start()));
    const url = `https://127.0.0.1:${cluster.webhookRelay.port}/validate`;
    await cluster.create(
      webhookConfiguration(namespace, url, authority.cert, {
        ...onlyIn(namespace, ...suffixes.map((suffix) => namespace + suffix)),
        timeoutSeconds,
      }),
    );
    cleanup.defer(() => cluster.remove("ValidatingWebhookConfiguration", namespace));
    const wasCalled = (replica) =>
      cluster.isOurs
        ? replica.metric("xpdb_decisions_total")
        : replica.metric("controller_runtime_webhook_requests_total");
    await eventually(async () => {
      await cluster.evict("nobody", true);
      return (await Promise.all(cluster.guards.map(wasCalled))).some(Boolean);
    });
  }
  await Promise.all(clusters.map(guard));

  /** Runs an app under a budget, by default in every cluster, and waits until each guard has seen it all. */
  async function addApp(name, budgetSpec, count = 3, where = clusters) {
    await Promise.all(
      where.map(async (cluster) => {
        await cluster.create(statefulSet(name, count));
        await cluster.ready(name, count);
        await cluster.create(budget(name, budgetSpec));
      }),
    );
    const isSeen = async (cluster) => {
      await cluster.evict(`${name}-0`, true);
      const seen = ({ budget, detail }) =>
        budget === name && (detail.includes(`${where.length * count} healthy of`) || budgetSpec.suspend);
      return cluster.guards.some((replica) => replica.log().some(seen));
    };
    await Promise.all(where.filter(({ isOurs }) => isOurs).map((cluster) => eventually(() => isSeen(cluster))));
  }
  if (spec) await addApp("db", spec, pods);

  const [a, b, c] = clusters;
  const kept = cleanup.move();
  return {
    a,
    b,
    c,
    clusters,
    namespace,
    authority,
    scratch,
    leafFor,
    addApp,
    [Symbol.asyncDispose]: () => kept.disposeAsync(),
  };
}
