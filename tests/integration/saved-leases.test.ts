// A real guard opens the Leases and budgets that each release left in a cluster.
import { describe, expect, test } from "bun:test";
import { createPeerReportStore } from "../../src/kube/storage/peer-reports.js";
import { READY } from "../../src/sandbox/controllers.js";
import { podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { eventually, timed } from "../support/basics.js";
import { clientFor } from "../support/client.js";
import { SAVED_RELEASES, savedBy } from "../support/saved.js";
import { startSandbox } from "./sandbox.js";

const HOME = "kube-system";

async function restore(version) {
  const { leases, budgets, pods } = savedBy(version, "cluster");
  const sandbox = await startSandbox({ names: ["a"] });
  const { store } = sandbox.a.apiServer;
  const { namespace, ownerReferences } = pods.find(({ name }) => name === "web-0");
  const client = clientFor(sandbox.a.api, namespace);
  await client.createNamespace();
  const custom = pods.find(({ name }) => name === "db-1")?.ownerReferences[0];
  sandbox.a.apiServer.intercept = ({ url }) => {
    if (!url.includes(`/apis/${custom?.apiVersion}`)) return undefined;
    const resources = [{ name: "podsets", kind: custom.kind, namespaced: true }];
    return Response.json(url.includes("/podsets/") ? { metadata: custom } : { resources });
  };
  for (const lease of leases) store.put("leases", { ...lease, metadata: { ...lease.metadata, namespace: HOME } });
  for (const metadata of pods) store.put("pods", { metadata, spec: podTemplate({}).spec, status: READY });
  store.put("statefulsets", { ...statefulSet("web", 3), metadata: { ...ownerReferences[0], namespace } });
  for (const budget of budgets) store.put("xpoddisruptionbudgets", budget);
  const refuses = (pod, message) =>
    eventually(async () =>
      expect(await client.evict(pod, true)).toMatchObject({
        reason: "NoRoom",
        message: expect.stringMatching(message),
      }),
    );
  return { ...sandbox, client, refuses };
}

describe.each(SAVED_RELEASES)("what %s stored", (version) => {
  test("keeps a reserved pod from counting as healthy, and gets today's status", async () => {
    await using sandbox = await restore(version);
    await sandbox.refuses("web-1", /2 healthy of 3.*web-0 in a is Reserved/);
    const { client } = sandbox;
    await eventually(async () => expect((await client.status("web")).clusters).toMatchObject([{ state: "NoRoom" }]));
  });

  if (version === "0.1.0") return;
  test("keeps a missing member expected, also in today's record alone, and a waiting client queued", async () => {
    await using sandbox = await restore(version);
    const { client, a } = sandbox;
    await sandbox.refuses("db-2", /2 healthy of 3.*db-0 in a is Missing/);
    await eventually(async () =>
      expect((await client.status()).waiting).toMatchObject([{ user: "admin", pod: "db-1" }]),
    );

    const { store } = a.apiServer;
    const named = (prefix) => store.list("leases", HOME).filter(({ metadata }) => metadata.name.startsWith(prefix));
    await eventually(() => named("xpdb-owner-").length === 1);
    for (const lease of named("xpdb-members-")) store.remove("leases", lease);
    await sandbox.refuses("db-2", /db-0 in a is Missing/);
  });

  if (version === "0.2.0") return;
  test("keeps the history, and the reports on peers", async () => {
    await using sandbox = await restore(version);
    expect((await sandbox.xpdb("history", "db", "-n", sandbox.client.namespace, "--since=87600h")).stdout).toContain(
      "db-0 evicted",
    );
    const { metadata } = savedBy(version, "cluster").leases.find(({ metadata }) => metadata.name.includes("-peers-"));
    const { value } = await timed((deadline) =>
      createPeerReportStore(sandbox.a.api, HOME).read(metadata.name, deadline),
    );
    expect(value.peers.map(({ identity }) => identity.name).sort()).toEqual(["b", "c"]);
  });
});
