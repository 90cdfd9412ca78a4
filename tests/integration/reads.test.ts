import { expect, test } from "bun:test";
import { createApi } from "../../src/kube/client/api.js";
import { createLiveReads } from "../../src/kube/reads/live-reads.js";
import { createLeaseStore } from "../../src/kube/storage/lease-store.js";
import { TABLE_CODEC } from "../../src/kube/storage/table-format.js";
import { failure } from "../../src/sandbox/reply.js";
import { pauseAfter } from "../../src/support/errors.js";
import { issue } from "../../src/support/tls/issue.js";
import { timed } from "../support/basics.js";
import { startHttps } from "../support/network.js";

const pair = await issue({ commonName: "api", hosts: ["127.0.0.1"], days: 1 });

/** An API server that `answer` plays, and a client of it. */
function serve(answer) {
  const server = startHttps(
    pair,
    async (request) => (await answer(new URL(request.url))) ?? new Response("404 page not found", { status: 404 }),
  );
  const cluster = { server: server.url, "certificate-authority-data": btoa(pair.cert) };
  return { ...server, api: createApi({ cluster, user: {} }, "tests") };
}

test("an owner is gone only when a served version of its kind says so", async () => {
  let [served, exists] = [["v1"], true];
  await using server = serve(({ pathname }) => {
    const [, , , version, , , , name] = pathname.split("/");
    if (!version && served.length > 0)
      return Response.json({ versions: served.map((each) => ({ groupVersion: `db.test/${each}` })) });
    if (!served.includes(version)) return undefined;
    if (!name)
      return Response.json({
        resources: ["quorums", "quorums/scale"].map((plural) => ({ name: plural, kind: "Quorum", namespaced: true })),
      });
    return exists
      ? Response.json({ metadata: { uid: "u" }, spec: { replicas: 3 } })
      : failure(404, 'quorums.db.test "q" not found');
  });
  const live = createLiveReads(server.api);
  const read = () =>
    timed((deadline) =>
      live.owner("shop", { apiVersion: "db.test/v1", kind: "Quorum", name: "q", uid: "u" }, deadline),
    );
  expect(await read()).toMatchObject({ scale: 3 });
  served = ["v2"];
  expect(await read()).toMatchObject({ scale: 3 });
  served = [];
  await expect(read()).rejects.toThrow("serves no version of that kind");
  [served, exists] = [["v2"], false];
  expect(await read()).toBeUndefined();
});

test("a 404 that does not name the object says nothing about a pod, an owner or a Lease", async () => {
  await using server = serve(() => undefined);
  const live = createLiveReads(server.api);
  for (const read of [
    (deadline) => live.pod("shop", "db-0", deadline),
    (deadline) => live.owner("shop", { apiVersion: "apps/v1", kind: "StatefulSet", name: "db", uid: "u" }, deadline),
    (deadline) => createLeaseStore(server.api, "x-pdb", TABLE_CODEC).read("xpdb-table-shop", deadline),
  ]) {
    await expect(timed(read)).rejects.toThrow("404");
  }
});

test("a Retry-After that outlasts a call's deadline is passed on to whoever tries again", async () => {
  let calls = 0;
  await using server = serve(() => ++calls && new Response("{}", { status: 429, headers: { "retry-after": "20" } }));
  const error = await timed((deadline) => server.api.call("GET", "/api/v1/pods", deadline), 15_000).catch(
    (thrown) => thrown,
  );
  expect([calls, pauseAfter(error, 500)]).toEqual([1, 20_000]);
});
