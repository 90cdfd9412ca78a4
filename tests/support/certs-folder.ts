import { expect } from "bun:test";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { load, loadAll } from "js-yaml";
import { mutualPathsIn, namesOf, parseMaterial } from "../../src/support/tls/material.js";
import { parseCertificates } from "../../src/support/tls/pem.js";
import { ROOT, scratchDirectory } from "./basics.js";
import { run } from "./processes.js";

/** A scratch folder for `x-pdb certs`, and ways to look into it. */
export function openFolder() {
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
    /** The name that the API server must call the webhook by, and the namespaces of the cluster's Secrets. */
    webhookOf(name) {
      const secrets = loadAll(read(`${name}/secrets.yaml`));
      const [leaf] = parseCertificates(Buffer.from(secrets[1].data["tls.crt"], "base64"), name);
      return [namesOf(leaf)[0], ...new Set(secrets.map(({ metadata }) => metadata.namespace))];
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
