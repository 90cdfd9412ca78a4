import { expect, test } from "bun:test";
import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { load, loadAll } from "js-yaml";
import { issue } from "../../src/support/tls/issue.js";
import {
  isIssuedBy,
  mutualPathsIn,
  namesOf,
  parseMaterial,
  readMaterialBytes,
} from "../../src/support/tls/material.js";
import { parseCertificates } from "../../src/support/tls/pem.js";
import { ROOT, scratchDirectory } from "../support/basics.js";
import { run } from "../support/processes.js";

function openFolder() {
  const scratch = scratchDirectory();
  const at = (path) => join(scratch.path, path);
  const read = (path) => readFileSync(at(path), "utf8");
  const certs = (...args) =>
    run(process.execPath, [join(ROOT, "src/commands/main.ts"), "certs", "--out", scratch.path, ...args]);
  const files = () => readdirSync(scratch.path, { recursive: true }).filter((path) => statSync(at(path)).isFile());
  const folder = {
    ...{ ...scratch, at, read, certs, files },
    secrets: (...args) => certs("--format=secrets", ...args),
    peersOf: (name) => load(read(`${name}/values.yaml`)).controller.remoteEndpoints,
    material(name) {
      const [{ data }] = loadAll(read(`${name}/secrets.yaml`));
      const [cert, key, ca] = ["tls.crt", "tls.key", "ca.crt"].map((file) => Buffer.from(data[file], "base64"));
      return parseMaterial({ cert, key, ca }, mutualPathsIn(name));
    },
    async expectRefusal(cause, ...args) {
      const contents = () =>
        files()
          .sort()
          .map((path) => [path, read(path)]);
      const before = contents();
      expect(await folder.secrets(...args)).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
      expect(contents()).toEqual(before);
    },
  };
  return folder;
}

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
