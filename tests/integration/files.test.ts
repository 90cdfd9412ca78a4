import { afterAll, expect, test } from "bun:test";
import { createPrivateKey } from "node:crypto";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { dump } from "js-yaml";
import { writeKeyPair } from "../../src/demo/fleet.js";
import { createApi } from "../../src/kube/api.js";
import { findTarget } from "../../src/kube/kubeconfig.js";
import { startApiServer } from "../../src/sandbox/api-server.js";
import { watchCredentials } from "../../src/tls/credentials.js";
import { issue } from "../../src/tls/issue.js";
import { mutualPathsIn, tlsOptionsOf } from "../../src/tls/material.js";
import { listenTls } from "../../src/tls/server.js";
import { scratchDirectory, timed } from "../support/basics.js";
import { output } from "../support/processes.js";
import { servedCertificate } from "../support/tls.js";

const scratch = scratchDirectory();
const at = (...names) => join(scratch.path, ...names);
const root = await issue({ commonName: "root", days: 1, isAuthority: true });
const other = await issue({ commonName: "other", days: 1, isAuthority: true });
const middle = await issue({ commonName: "middle", days: 1, isAuthority: true }, root);
const leafFrom = (issuer, more) => issue({ commonName: "leaf", hosts: ["127.0.0.1"], days: 1, ...more }, issuer);
const [leaf, deep] = [await leafFrom(root), await leafFrom(middle)];
const subject = ["-subj", "/CN=leaf", "-addext", "subjectAltName=IP:127.0.0.1"];
await output("openssl", [
  "req",
  "-x509",
  "-newkey",
  "rsa:2048",
  "-nodes",
  ...subject,
  "-keyout",
  at("rsa.key"),
  "-out",
  at("rsa.crt"),
]);
const rsa = { cert: readFileSync(at("rsa.crt"), "utf8"), key: readFileSync(at("rsa.key"), "utf8") };
const keyAs = ({ cert, key }, type, more) => ({
  cert,
  key: createPrivateKey(key).export({ type, format: "pem", ...more }),
});
const saved = (change) => [{ cert: change(leaf.cert), key: change(leaf.key) }, change(root.cert)];
const server = startApiServer(leaf);
afterAll(() => server.stop().then(scratch[Symbol.dispose]));

function load(pair, ca) {
  writeKeyPair(at("certs"), pair, ca);
  return watchCredentials({ paths: mutualPathsIn(at("certs")) });
}

test.each([
  ["CRLF", ...saved((pem) => pem.replaceAll("\n", "\r\n"))],
  ["a byte-order mark", ...saved((pem) => `\ufeff${pem}`)],
  ["UTF-16", ...saved((pem) => Buffer.from(`\ufeff${pem}`, "utf16le"))],
  ["comments and indentation", ...saved((pem) => `# subject: leaf\n${pem.replace(/^/gm, "  ")}\nthe end`)],
  ["a chain", { ...deep, cert: deep.cert + middle.cert }, root.cert],
  ["a chain in reverse", { ...deep, cert: middle.cert + deep.cert }, root.cert],
  ["several CAs", leaf, other.cert + root.cert],
  [
    "an EC key after its parameters",
    {
      ...leaf,
      key: `-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n${keyAs(leaf, "sec1").key}`,
    },
    root.cert,
  ],
  ["an RSA key in PKCS#1", keyAs(rsa, "pkcs1"), rsa.cert],
  ["an RSA key in PKCS#8", keyAs(rsa, "pkcs8"), rsa.cert],
])("certificates with %s serve and call", async (_, pair, ca) => {
  const credentials = load(pair, ca);
  const handler = (_request, response) => response.end("hello");
  const listening = await listenTls({
    credentials,
    host: "127.0.0.1",
    port: 0,
    minVersion: "TLSv1.3",
    allowHTTP1: true,
    handler,
  });
  const tls = tlsOptionsOf(credentials.current());
  expect((await servedCertificate(listening.port, tls)).subject.CN).toBe("leaf");
  expect(await (await fetch(`https://127.0.0.1:${listening.port}`, { tls, keepalive: false })).text()).toBe("hello");
  await listening.close();
  credentials.stop();
});

test.each([
  [/tls\.crt expired on 20/, await leafFrom(root, { days: -1 }), root.cert],
  [/tls\.key is not the key of the certificate/, { ...leaf, key: deep.key }, root.cert],
  [/tls\.key is encrypted/, keyAs(leaf, "pkcs8", { cipher: "aes-256-cbc", passphrase: "x" }), root.cert],
  [/tls\.crt has a PEM block that is cut short/, { ...leaf, cert: leaf.cert.slice(0, 200) }, root.cert],
  [/ca\.crt holds no PEM certificate/, leaf, ""],
])("bad certificates are named: %p", (cause, pair, ca) => {
  expect(() => load(pair, ca)).toThrow(cause);
});

const cluster = { server: server.url, "certificate-authority": "../ca.pem" };
const config = (user, ownCluster = cluster) => ({
  "current-context": "one",
  contexts: [{ name: "one", context: { cluster: "c", user: "u" } }],
  clusters: [{ name: "c", cluster: ownCluster }],
  users: [{ name: "u", user }],
});
const token = { token: server.token };
mkdirSync(at("kube"));
writeFileSync(at("ca.pem"), `\ufeff${root.cert.replaceAll("\n", "\r\n")}`);
writeFileSync(at("kube", "token"), `${server.token}\r\n`);
writeFileSync(
  at("kube", "plugin"),
  `#!/bin/sh\ntest -n "$KUBERNETES_EXEC_INFO" && echo '{"status":{"token":"'$TOKEN'"}}'\n`,
  { mode: 0o755 },
);

async function readThrough(contents, context) {
  const paths = contents.map(
    (content, index) => writeFileSync(at("kube", `${index}`), content) ?? at("kube", `${index}`),
  );
  const api = createApi(findTarget({ context, env: { KUBECONFIG: [at("absent"), ...paths].join(":") } }), "tests");
  return (await timed((deadline) => api.call("GET", "/api/v1/namespaces/default", deadline))).metadata.name;
}

test.each([
  ["YAML with a relative path", [dump(config(token))]],
  ["YAML from Windows", [`\ufeff# mine\r\n${dump(config(token)).replaceAll("\n", "\r\n")}`]],
  ["UTF-16", [Buffer.from(`\ufeff${dump(config(token))}`, "utf16le")]],
  [
    "JSON with inline data",
    [
      JSON.stringify(
        config(token, { server: `${server.url}/`, "certificate-authority-data": btoa(root.cert) }),
        null,
        "\t",
      ),
    ],
  ],
  ["a token file", [dump(config({ tokenFile: "token" }))]],
  ["an exec plugin", [dump(config({ exec: { command: "./plugin", env: [{ name: "TOKEN", value: server.token }] } }))]],
  [
    "several files, of which the first to name a thing wins",
    ["", dump({ users: config(token).users }), dump(config({ token: "wrong" }))],
  ],
  ["a chosen context", [dump({ ...config(token), "current-context": "absent" })], "one"],
])("a kubeconfig works as %s", async (_, contents, context = "") => {
  expect(await readThrough(contents, context)).toBe("default");
});

test.each([
  ["insecure-skip-tls-verify", { ...cluster, "insecure-skip-tls-verify": true }],
  [
    "its certificate is not from a CA that we trust",
    { server: server.url, "certificate-authority-data": btoa(other.cert) },
  ],
  ["its certificate is for another name", { ...cluster, "tls-server-name": "elsewhere.test" }],
  ["absent.pem", { ...cluster, "certificate-authority": "absent.pem" }],
])("a kubeconfig's fault is named: %s", async (cause, ownCluster) => {
  await expect(readThrough([dump(config(token, ownCluster))])).rejects.toThrow(cause);
});
