import { expect, test } from "bun:test";
import { rmSync, statSync, writeFileSync } from "node:fs";
import { load } from "js-yaml";
import { issue } from "../../src/support/tls/issue.js";
import {
  isIssuedBy,
  mutualPathsIn,
  namesOf,
  parseMaterial,
  readMaterialBytes,
} from "../../src/support/tls/material.js";
import { parseCertificates } from "../../src/support/tls/pem.js";
import { openFolder } from "../support/certs-folder.js";

test("certificates trust each other, and a later run keeps the keys that still serve", async () => {
  using folder = openFolder();
  const { at, read, certs } = folder;
  const first = await certs("--cluster", "a=a.test,127.0.0.1", "--probe", "lag=lag.shop.svc");
  expect(first).toMatchObject({ code: 0, stdout: expect.stringContaining("Next, start the guard") });
  const keys = () => ["ca.key", "a/controller/tls.key", "a/webhook/tls.key", "lag/tls.key"].map(read);
  const before = keys();
  expect((await certs("--cluster", "a=a.test", "--cluster=b=b.test:9643")).stdout).toContain("kept");
  expect(keys()).toEqual(before);
  const [a, b] = ["a", "b"]
    .map((name) => mutualPathsIn(at(`${name}/controller`)))
    .map((paths) => parseMaterial(readMaterialBytes(paths), paths));
  expect([namesOf(a.leaf), isIssuedBy(b.leaf, a.authorities)]).toEqual([["a.test", "127.0.0.1", "x-pdb.a"], true]);
  expect(statSync(at("ca.key")).mode & 0o777).toBe(0o600);
  await folder.secrets("--cluster", "a=a.test", "--cluster=b=b.test:9643");
  expect(folder.material("a").key.trim()).toBe(before[1].trim());
  expect((await certs("--cluster", "../x=a.test")).code).toBe(2);
});

test("one --cluster adds to the fleet, moves within it, or renews, and every list stays whole", async () => {
  using folder = openFolder();
  const { secrets, peersOf, material } = folder;
  await secrets("--cluster", "a=a.test:1,b=b.test,10.0.0.2");
  await secrets("--cluster", "c=c.test");
  expect(["a", "b", "c"].map(peersOf)).toEqual([
    ["b.test:443", "c.test:443"],
    ["a.test:1", "c.test:443"],
    ["a.test:1", "b.test:443"],
  ]);
  const [a, b] = ["a", "b"].map(material);
  await secrets("--cluster", "b=moved.test");
  expect([peersOf("a"), namesOf(material("b").leaf)[0], material("a").key]).toEqual([
    ["moved.test:443", "c.test:443"],
    "moved.test",
    a.key,
  ]);
  expect(folder.read(folder.files().find((path) => path.startsWith("b/secrets.yaml.old-")))).toContain(
    btoa(b.cert).slice(0, 400),
  );
  await secrets("--cluster", "a=a.test:1", "--renew");
  expect([material("a").key === a.key, peersOf("a")]).toEqual([false, ["moved.test:443", "c.test:443"]]);
  rmSync(folder.at("c"), { recursive: true });
  await secrets("--cluster", "a=a.test:1");
  expect(["a", "b"].map(peersOf)).toEqual([["moved.test:443"], ["a.test:1"]]);
});

test("what would not connect is refused, and nothing changes", async () => {
  using folder = openFolder();
  const { at, secrets, expectRefusal } = folder;
  await expectRefusal("2 clusters have the address", "--cluster", "a=same.test", "--cluster", "b=same.test");
  await secrets("--cluster", "a=a.test");
  rmSync(at("a/cluster.yaml"));
  await expectRefusal("Add --cluster a=HOST", "--cluster", "b=b.test");
  const both = ["--cluster", "a=a.test", "--cluster", "b=b.test"];
  await secrets(...both);
  rmSync(at("ca.key"));
  await expectRefusal("ca.key: no such file", ...both);
  rmSync(at("ca.crt"));
  await expectRefusal("but not their CA", ...both);
  const other = await issue({ commonName: "other", days: 9, isAuthority: true });
  writeFileSync(at("ca.crt"), other.cert);
  writeFileSync(at("ca.key"), other.key);
  await expectRefusal("their CAs differ", ...both);
  for (const name of ["a", "b"]) rmSync(at(`${name}/secrets.yaml`));
  await expectRefusal("their CAs differ", "--cluster", "c=c.test");
  expect((await secrets(...both, "--renew")).code).toBe(0);
});

test("an intermediate signs, its root stays trusted, and the chain is served", async () => {
  using folder = openFolder();
  const root = await issue({ commonName: "root", days: 9, isAuthority: true });
  const middle = await issue({ commonName: "middle", days: 9, isAuthority: true }, root);
  writeFileSync(folder.at("ca.crt"), root.cert + middle.cert);
  writeFileSync(folder.at("ca.key"), middle.key);
  await folder.secrets("--cluster", "a=a.test");
  const { cert, authorities } = folder.material("a");
  const subjects = (certificates) => certificates.map(({ subject }) => subject);
  expect([subjects(authorities).sort(), subjects(parseCertificates(Buffer.from(cert), "chain"))]).toEqual([
    ["CN=middle", "CN=root"],
    ["CN=x-pdb.a", "CN=middle"],
  ]);
});

const NAMED = ["--service=main-x-pdb", "-n", "guard"];
const NAMES = ["main-x-pdb.guard.svc", "guard"];

test("a renewal and a new cluster keep the folder's format, Service and namespace, with no flag for them", async () => {
  using folder = openFolder();
  const { certs, webhookOf, peersOf, material } = folder;
  await folder.secrets("--cluster", "a=a.test:1,10.0.0.1", ...NAMED);
  const keys = [material("a").key];
  for (const args of [["--cluster", "a=a.test:1,10.0.0.1"], ["--cluster", "a"], []]) {
    expect((await certs("--renew", ...args)).stdout).toContain("The webhook of a must be the Service guard/main-x-pdb");
    keys.push(material("a").key);
    expect([webhookOf("a"), namesOf(material("a").leaf)]).toEqual([NAMES, ["a.test", "10.0.0.1", "x-pdb.a"]]);
  }
  expect(new Set(keys).size).toBe(4);

  // Secrets are often deleted once they are applied.
  rmSync(folder.at("a/secrets.yaml"));
  await certs("--cluster", "b=b.test", "--probe", "lag=lag.test");
  expect([webhookOf("b"), peersOf("a"), peersOf("b")]).toEqual([NAMES, ["b.test:443"], ["a.test:1"]]);
  expect(folder.files()).toContain("lag/secrets.yaml");
  expect(load(folder.read("b/values.yaml")).service.webhook.nameOverride).toBe("main-x-pdb");
  await certs("--renew", "--cluster", "a");
  expect(webhookOf("a")).toEqual(NAMES);
  await certs("--format=files", "--cluster", "c=c.test");
  expect(peersOf("a")).toEqual(["b.test:443", "c.test:443"]);
});

test("a flag changes only the clusters that are named, and a new one is never guessed between two", async () => {
  using folder = openFolder();
  const { certs, secrets, webhookOf } = folder;
  await secrets("--cluster", "a=a.test,b=b.test", ...NAMED);
  await certs("--cluster", "b", "-n", "other");
  await certs("--renew");
  expect(["a", "b"].map(webhookOf)).toEqual([NAMES, ["main-x-pdb.other.svc", "other"]]);
  await folder.expectRefusal("Give --namespace for cluster c", "--cluster", "c=c.test");
  expect(await certs("--cluster", "c")).toMatchObject({ code: 2, stderr: expect.stringContaining("--cluster c=HOST") });
});

test("a record opens as editors save it, and one that is damaged or too new is named", async () => {
  using folder = openFolder();
  await folder.secrets("--cluster", "a=a.test", ...NAMED);
  const record = folder.read("a/cluster.yaml");
  const windows = `\ufeff${record.replaceAll("\n", "\r\n")}`;
  for (const saved of [windows, Buffer.from(windows, "utf16le")]) {
    writeFileSync(folder.at("a/cluster.yaml"), saved);
    expect([(await folder.certs("--renew")).code, folder.webhookOf("a")]).toEqual([0, NAMES]);
  }
  for (const [text, cause] of [
    [record.replace("formatVersion: 1", "formatVersion: 2"), "has format 2"],
    [record.replace("guard", "Guard"), "service.namespace is wrong"],
    [record.replace("a.test", "https://a.test"), "addresses.0 is wrong"],
    [record.slice(0, record.indexOf("format:")), "format is wrong"],
    ["", "is damaged"],
    ["{", "is not YAML"],
  ]) {
    writeFileSync(folder.at("a/cluster.yaml"), text);
    await folder.expectRefusal(cause, "--renew");
  }
});
