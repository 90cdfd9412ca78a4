import { expect, test } from "bun:test";
import { randomUUID } from "node:crypto";
import { MEMBERS_CODEC } from "../../src/kube/storage/members-format.js";
import { range } from "../support/basics.js";

const ref = { apiVersion: "apps/v1", kind: "DaemonSet", name: "db", uid: "u" };
const decoded = (metadata) => MEMBERS_CODEC.decode({ metadata }).value;
const stored = (kind, format, content, key = "content") => ({
  labels: { "xpdb.form3.tech/record": kind },
  annotations: { "xpdb.form3.tech/format": format, [`xpdb.form3.tech/${key}`]: content },
});

function recordOf(size) {
  const members = range(size).map((index) => {
    const name = `database-${index}`;
    return {
      name,
      uid: randomUUID(),
      labels: { app: "db", constructor: "x", "statefulset.kubernetes.io/pod-name": name },
    };
  });
  return { namespace: "shop", ref, members, askers: {} };
}

test("format 1 of an owner's record opens whole", () => {
  const content = `{"namespace":"shop","ref":${JSON.stringify(ref)},"isBesideScale":true,"members":[{"name":"db-0","uid":"p","labels":{"app":"db"},"ownLabels":{},"pool":"r","neverReady":true,"forgottenBy":["/db"],"isAbandoned":true}],"askers":{"/db":{"keys":["app"],"forgetSeconds":900,"isIdle":true}},"peak":{"places":3,"placement":"d"},"renewals":2}`;
  expect(decoded(stored("owner", "1", content))).toEqual(JSON.parse(content));
});

test.each([3, 6_000])("a record of %d members is read back as it was written", (size) => {
  const record = recordOf(size);
  expect(decoded(MEMBERS_CODEC.encode(record))).toEqual(record);
});

test("a record that no Lease could hold is refused, with the way out", () => {
  expect(() => MEMBERS_CODEC.encode(recordOf(12_000))).toThrow("spec.expectedPods");
});

test.each([
  ["of a later format", stored("owner", "2", JSON.stringify(recordOf(1)))],
  ["of the other kind", stored("members", "1", JSON.stringify(recordOf(1)))],
  ["cut short", stored("owner", "1", JSON.stringify(recordOf(1)).slice(0, -9))],
  ["not gzip", stored("owner", "1", "AAAA", "content-gzip")],
  [
    "a gzip bomb",
    stored(
      "owner",
      "1",
      Buffer.from(Bun.gzipSync(" ".repeat(2e7) + JSON.stringify(recordOf(1)))).toString("base64"),
      "content-gzip",
    ),
  ],
])("a record that is %s reads as damaged", (_, metadata) => {
  expect(decoded(metadata)).toBeUndefined();
});
