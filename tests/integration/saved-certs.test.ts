// Folders that the earlier releases' own `certs` wrote.
import { describe, expect, test } from "bun:test";
import { rmSync } from "node:fs";
import { namesOf } from "../../src/support/tls/material.js";
import { parseCertificates } from "../../src/support/tls/pem.js";
import { openFolder } from "../support/certs-folder.js";
import { SAVED_RELEASES, savedBy } from "../support/saved.js";

const NAMED = ["--service=main-x-pdb", "--namespace=guard"];
const NAMES = ["main-x-pdb.guard.svc", "guard"];

describe.each(SAVED_RELEASES)("a folder of %s", (version) => {
  async function openOlder(format) {
    const folder = openFolder();
    for (const [path, text] of Object.entries(savedBy(version, "certs")[format]))
      await Bun.write(folder.at(path), text);
    return folder;
  }

  test("keeps its keys when a cluster is added, and its names when they are renewed", async () => {
    using folder = await openOlder("secrets");
    const { certs, webhookOf, peersOf, material, read } = folder;
    const before = ["ca.key", "a/secrets.yaml", "b/secrets.yaml"].map(read);
    expect(await certs("--cluster", "c=c.test")).toMatchObject({ code: 0 });
    expect(["ca.key", "a/secrets.yaml", "b/secrets.yaml"].map(read)).toEqual(before);
    expect([webhookOf("c"), peersOf("b"), peersOf("c")]).toEqual([
      NAMES,
      ["a.test:1", "c.test:443"],
      ["a.test:1", "b.test:443"],
    ]);
    await certs("--renew");
    expect(read("a/secrets.yaml")).not.toBe(before[1]);
    expect([webhookOf("a"), namesOf(material("a").leaf)]).toEqual([NAMES, ["a.test", "10.0.0.1", "x-pdb.a"]]);
  });

  test("keeps its names as files too", async () => {
    using folder = await openOlder("files");
    const before = folder.read("a/webhook/tls.crt");
    await folder.certs("--renew", "--cluster", "a=a.test");
    const after = folder.read("a/webhook/tls.crt");
    expect([after === before, namesOf(parseCertificates(Buffer.from(after), "a")[0])[0]]).toEqual([false, NAMES[0]]);
  });

  // A later release has a record of the names.
  if (Bun.semver.order(version, "0.3.0") >= 0) return;
  test("asks for the names once if the Secrets that had them are gone", async () => {
    using folder = await openOlder("secrets");
    rmSync(folder.at("a/secrets.yaml"));
    await folder.expectRefusal("Give --service and --namespace once", "--renew", "--cluster", "a=a.test:1");
    await folder.certs("--renew", "--cluster", "a", ...NAMED);
    rmSync(folder.at("a/secrets.yaml"));
    await folder.certs("--renew");
    expect(folder.webhookOf("a")).toEqual(NAMES);
  });
});
