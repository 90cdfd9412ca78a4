import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { isObjectName } from "../../src/core/model/text.js";
import { TABLE_CODEC } from "../../src/kube/storage/table-format.js";
import { damaged, holds } from "../support/property.js";

// A Lease as format 1 stores it. Every later release must read this very text.
const FORMAT_1 = {
  "xpdb.form3.tech/format": "1",
  "xpdb.form3.tech/entries":
    '{"locks":[{"id":"l1","holder":"a/g/shop/db-0/x","uid":"u1","key":"k"},{"id":"l2","holder":"h","peer":"x-pdb.b","key":"j"}],' +
    '"reservations":[{"id":"r1","uid":"u1","pod":"db-0"},{"id":"r2","uid":"u2","pod":"bare","collection":true,"labels":{"constructor":"x"},"renewals":2}]}',
};
const decode = (annotations, resourceVersion = "5") =>
  TABLE_CODEC.decode({ metadata: { name: "xpdb-table-shop", uid: "u", resourceVersion, annotations } }).value;

test("a Lease of format 1 opens whole, and is written back the same", () => {
  const stored = decode(FORMAT_1);
  expect(stored.entries.reservations[1]).toEqual({
    id: "r2",
    uid: "u2",
    pod: "bare",
    collection: true,
    labels: { constructor: "x" },
    renewals: 2,
  });
  expect(TABLE_CODEC.encode(stored).annotations).toEqual(FORMAT_1);
});

test("a damaged Lease is unreadable, or keeps all that it says", () => {
  const text = fc.oneof(
    fc.string({ unit: "binary" }),
    damaged(JSON.parse(FORMAT_1["xpdb.form3.tech/entries"])).map(JSON.stringify),
  );
  holds([text], (entries) => {
    const stored = decode({ ...FORMAT_1, "xpdb.form3.tech/entries": entries });
    if (stored.damage) return;
    expect(JSON.stringify(stored.entries)).toBe(entries);
    for (const { pod } of stored.entries.reservations) expect(isObjectName(pod)).toBe(true);
  });
  expect(decode(undefined).damage.cause).toContain("format");
});

test("what format 1 has no field for is stored beside its entries, and so is all that is added to unreadable content", () => {
  const plain = { id: "r", uid: "u", pod: "p" };
  const entries = { locks: [], reservations: [{ ...plain, restart: { containers: 1, restarts: { main: 0 } } }] };
  const { annotations } = TABLE_CODEC.encode({ namespace: "shop", entries });
  expect(JSON.parse(annotations["xpdb.form3.tech/entries"])).toEqual({ locks: [], reservations: [plain] });
  expect(decode(annotations)).toEqual({ namespace: "shop", entries });

  const later = { "xpdb.form3.tech/format": "99", "xpdb.form3.tech/future": "kept" };
  const unreadable = decode(later, "2");
  const added = TABLE_CODEC.encode({ ...unreadable, entries }).annotations;
  expect(added).toMatchObject(later);
  expect(decode(added, "3")).toEqual({ ...unreadable, entries });
});
