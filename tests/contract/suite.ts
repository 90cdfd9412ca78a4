import { expect, test } from "bun:test";
import { createWatchCache } from "../../src/core/cache/watch-cache.js";
import { TABLE_PREFIX } from "../../src/core/leases/entries.js";
import { parseSelector } from "../../src/core/model/selector.js";
import { trimPod } from "../../src/kube/objects/pod.js";
import { createLiveReads } from "../../src/kube/reads/live-reads.js";
import { createRecorder } from "../../src/kube/storage/events.js";
import { createLeaseStore } from "../../src/kube/storage/lease-store.js";
import { createPodAnnotator } from "../../src/kube/storage/pod-annotations.js";
import { TABLE_CODEC } from "../../src/kube/storage/table-format.js";
import { follow } from "../../src/kube/watch/follow.js";
import { budget, podTemplate, statefulSet, webhookConfiguration } from "../../src/sandbox/manifests.js";
import { systemClock } from "../../src/support/time/system-clock.js";
import { issue } from "../../src/support/tls/issue.js";
import { eventually, range, timed } from "../support/basics.js";
import { clientFor } from "../support/client.js";
import { startHttps } from "../support/network.js";
import { naiveMatches } from "../support/property.js";

const pod = (name, labels = {}) => ({
  apiVersion: "v1",
  kind: "Pod",
  ...podTemplate({}, ""),
  metadata: { name, labels },
});

/** What any store of the lease table must do. */
export function leaseStoreContract(open) {
  test("a lease store swaps only from the version that it last gave", async () => {
    const store = await open();
    const call = (method, ...args) => timed((deadline) => store[method](...args, deadline));
    const name = `${TABLE_PREFIX}shop`;
    const value = { namespace: "shop", entries: { locks: [], reservations: [{ id: "r", uid: "u", pod: "p" }] } };
    expect(await call("read", name)).toBeUndefined();
    const first = await call("write", name, value, undefined);
    expect(await call("read", name)).toEqual(first);
    expect(await call("write", name, value, undefined)).toBe("conflict");
    // Even the same entries make a new version, which is what outdates a write still on its way.
    const second = await call("write", name, value, first);
    expect(Number(second.version)).toBeGreaterThan(Number(first.version));
    expect([await call("write", name, value, first), await call("remove", first)]).toEqual(["conflict", "conflict"]);
    expect(await call("remove", second)).toBe("removed");
    expect([await call("write", name, value, second), await call("remove", second), await call("read", name)]).toEqual([
      "conflict",
      "conflict",
      undefined,
    ]);
    expect((await call("write", name, value, undefined)).uid).not.toBe(first.uid);
  });
}

/** What the guard assumes of an API server. It runs against the simulated one and the real one. */
export function apiServerContract(connect) {
  let namespaces = 0;
  async function fresh() {
    const client = clientFor(await connect(), `contract-${++namespaces}`);
    await client.createNamespace();
    return client;
  }

  leaseStoreContract(async () => {
    const { api, namespace } = await fresh();
    return createLeaseStore(api, namespace, TABLE_CODEC);
  });

  test("a selector's canonical form selects the same pods there, across pages", async () => {
    const client = await fresh();
    const kinds = [{}, { app: "a" }, { app: "" }, { app: "b", tier: "x" }];
    const pods = range(204).map((index) => pod(`p${index}`, kinds[index % 4]));
    for (const each of pods) await client.create(each);
    const term = (operator, ...values) => ({ key: "app", operator, values });
    const cases = [
      [],
      [term("In", "")],
      [term("In", "a", "")],
      [term("NotIn", "")],
      [term("Exists"), term("NotIn", "a", "b")],
      [term("DoesNotExist")],
      [term("In", "a"), term("In", "b")],
    ];
    for (const matchExpressions of cases) {
      const scope = { namespace: client.namespace, selector: parseSelector({ matchExpressions }) };
      const found = await timed((deadline) => createLiveReads(client.api).pods(scope, deadline));
      const wanted = pods.filter(({ metadata }) => naiveMatches({ matchExpressions }, metadata.labels));
      expect(found.map(({ name }) => name).sort()).toEqual(wanted.map(({ metadata }) => metadata.name).sort());
    }
  });

  test("a watch delivers changes, and a bookmark proves a quiet one current", async () => {
    const client = await fresh();
    const [mirror, stopping, errors] = [createWatchCache(systemClock, 8_000), new AbortController(), []];
    await client.create(pod("before", { app: "db" }));
    const path = client.path("Pod");
    const options = {
      api: client.api,
      path,
      freshness: { path, maxAgeMs: 3_000 },
      labelSelector: "app=db",
      trim: trimPod,
      sink: mirror,
    };
    const following = follow({ ...options, signal: stopping.signal, onError: (message) => errors.push(message) });
    const holds = (...names) => eventually(() => expect(mirror.all().map(({ name }) => name)).toEqual(names));
    await holds("before");
    await client.create(pod("after", { app: "db" }));
    await client.patch("Pod", "before", { metadata: { labels: { app: null } } });
    await holds("after");
    await client.remove("Pod", "after");
    await holds();
    await client.create(budget("unrelated", {}));
    const quietSince = systemClock.now();
    await eventually(() => systemClock.now() - mirror.age() > quietSince);
    stopping.abort();
    await following;
    expect(errors).toEqual([]);
  });

  test("status and spec are written apart, and only the spec makes a generation", async () => {
    const client = await fresh();
    const created = await client.create(budget("db", { maxUnavailable: 1 }));
    const counted = await client.setStatus("XPodDisruptionBudget", "db", { expectedPods: 3 });
    const edited = await client.patch("XPodDisruptionBudget", "db", {
      spec: { suspend: true },
      status: { expectedPods: 4 },
    });
    expect([counted.metadata.generation, edited.metadata.generation, edited.status]).toEqual([
      1,
      2,
      { expectedPods: 3 },
    ]);
    const stale = { metadata: { resourceVersion: created.metadata.resourceVersion }, status: { expectedPods: 5 } };
    await expect(
      client.call("PATCH", client.path("XPodDisruptionBudget", "db", "status"), stale),
    ).rejects.toMatchObject({ status: 409 });
  });

  test("a pod is marked only while it has the same UID, and repeated events fold into one", async () => {
    const client = await fresh();
    const created = trimPod(await client.create(pod("p")));
    const mark = (target) =>
      timed((deadline) =>
        createPodAnnotator(client.api)(target, { "xpdb.form3.tech/has-pending-disruption": "true" }, deadline),
      );
    await expect(mark({ ...created, uid: crypto.randomUUID() })).rejects.toThrow();
    await mark(created);
    expect(trimPod(await client.get("Pod", "p")).marks).toEqual({ "xpdb.form3.tech/has-pending-disruption": "true" });
    const recorder = createRecorder(client.api, "guard", (message) => expect(message).toBeUndefined());
    for (const _ of range(2)) {
      recorder.record({ kind: "Pod", object: created, type: "Normal", reason: "Blocked", message: "again" });
      await recorder.flushed();
    }
    expect(await client.events("Blocked")).toMatchObject([{ count: 2 }]);
  });

  test("deletes and evictions are reviewed as the guard expects, and a StatefulSet's pod comes back Pending", async () => {
    const client = await fresh();
    await client.create(statefulSet("db", 1));
    await client.ready("db", 1);
    const { uid } = (await client.get("Pod", "db-0")).metadata;
    const authority = await issue({ commonName: "ca", days: 1, isAuthority: true });
    const seen = [];
    let allowed = false;
    await using webhook = startHttps(
      await issue({ commonName: "hook", hosts: ["127.0.0.1"], days: 1 }, authority),
      async (call) => {
        const { apiVersion, kind, request } = await call.json();
        seen.push({ ...request, timeout: new URL(call.url).searchParams.get("timeout") });
        return Response.json({
          apiVersion,
          kind,
          response: { uid: request.uid, allowed, status: { code: 429, message: "NoRoom: none" } },
        });
      },
    );
    const only = { namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": client.namespace } } };
    await client.create(webhookConfiguration(client.namespace, `${webhook.url}/validate`, authority.cert, only));
    await using _ = { [Symbol.asyncDispose]: () => client.remove("ValidatingWebhookConfiguration", client.namespace) };

    await eventually(async () =>
      expect(await client.evict("nobody", true)).toEqual({ status: 429, reason: "NoRoom", message: "none" }),
    );
    expect(seen.at(-1)).toMatchObject({
      operation: "CREATE",
      subResource: "eviction",
      name: "nobody",
      dryRun: true,
      timeout: "2s",
    });
    expect((await client.deletePod("db-0")).status).toBe(429);
    expect(seen.at(-1)).toMatchObject({
      operation: "DELETE",
      name: "db-0",
      dryRun: false,
      oldObject: { metadata: { uid } },
    });
    const eviction = {
      apiVersion: "policy/v1",
      kind: "Eviction",
      metadata: { name: "db-0" },
      deleteOptions: { dryRun: ["All"] },
    };
    allowed = true;
    await client.call("POST", client.path("Pod", "db-0", "eviction"), eviction);
    expect(seen.at(-1)).toMatchObject({ dryRun: false, object: { deleteOptions: { dryRun: ["All"] } } });
    expect(trimPod(await client.get("Pod", "db-0"))).toMatchObject({ uid, terminating: false });
    expect([(await client.evict("nobody")).status, (await client.evict("db-0")).status]).toEqual([404, 201]);
    await eventually(async () =>
      expect(trimPod(await client.get("Pod", "db-0"))).toMatchObject({
        phase: "Pending",
        owner: { kind: "StatefulSet" },
      }),
    );
  });
}
