import { afterAll, expect, test } from "bun:test";
import { createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { createServer as createProxy } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { dump } from "js-yaml";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { createApi } from "../../src/kube/client/api.js";
import { findTarget } from "../../src/kube/client/kubeconfig.js";
import { proxyFromEnvironment } from "../../src/kube/client/proxy.js";
import { startApiServer } from "../../src/sandbox/api-server.js";
import { watchCredentials } from "../../src/support/tls/credentials.js";
import { issue } from "../../src/support/tls/issue.js";
import { mutualPathsIn, tlsOptionsOf } from "../../src/support/tls/material.js";
import { listenTls } from "../../src/support/tls/server.js";
import { ROOT, scratchDirectory, timed } from "../support/basics.js";
import { startHttps } from "../support/network.js";
import { output, run } from "../support/processes.js";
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
  ["only an intermediate as the CA", deep, middle.cert],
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
  [
    "YAML with merge keys",
    [`shared: &shared\n  token: ${server.token}\n${dump(config("USER")).replace("USER", "{ <<: *shared }")}`],
  ],
  [
    "one with an unused context that has no cluster",
    [
      dump({
        ...config(token),
        contexts: [{ name: "half", context: { user: "u" } }, { name: "empty" }, ...config().contexts],
      }),
    ],
  ],
  [
    "one that says no to insecure-skip-tls-verify",
    [dump(config(token, { ...cluster, "insecure-skip-tls-verify": "NO" })).replace(/['"]NO['"]/, "no")],
  ],
  ["one that ends in ---", [`${dump(config(token))}---\n`]],
  [
    "one with a second document, which kubectl ignores",
    [`${dump(config(token))}---\n${dump(config({ token: "wrong" }))}`],
  ],
  [
    "one with a brace in its key's column",
    [dump(config("USER")).replace("USER", `{\n      token: ${server.token}\n    }`)],
  ],
  ["one with a repeated key", [`current-context: absent\n${dump(config(token))}`]],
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

test("in a pod, a guard takes its service account first, and a command takes it last", () => {
  using home = scratchDirectory();
  const env = { HOME: home.path, KUBERNETES_SERVICE_HOST: "127.0.0.1", KUBERNETES_SERVICE_PORT: "1" };
  const chosen = (prefersServiceAccount) => {
    try {
      return findTarget({ env, prefersServiceAccount }).user.tokenFile;
    } catch (error) {
      // Outside a pod, the account's files are missing.
      return error.message;
    }
  };
  const account = expect.stringContaining("/serviceaccount/");
  expect([chosen(true), chosen(false)]).toEqual([account, account]);
  mkdirSync(join(home.path, ".kube"));
  writeFileSync(join(home.path, ".kube/config"), dump({ ...config(token), "current-context": "" }));
  expect([chosen(true), chosen(false)]).toEqual([account, account]);
  writeFileSync(join(home.path, ".kube/config"), dump(config({ tokenFile: "/own" })));
  expect([chosen(true), chosen(false)]).toEqual([account, "/own"]);
});

const status = (user, ownCluster, env) => {
  writeFileSync(at("kube", "config"), dump(config(user, ownCluster)));
  return run(process.execPath, [join(ROOT, "src/commands/main.ts"), "status"], {
    env: { KUBECONFIG: at("kube", "config"), ...env },
  });
};

test("an exec plugin's prompt is shown, and one that reads its input does not hang", async () => {
  const script = `echo "Open the login page" >&2; cat; echo '{"status":{"token":"${server.token}"}}'`;
  expect(await status({ exec: { command: "sh", args: ["-c", script] } })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("Open the login page"),
  });
});

test("a user and one group are impersonated, and several groups are refused by name", async () => {
  const seen = [];
  await using listener = startHttps(leaf, ({ headers }) => {
    seen.push([headers.get("impersonate-user"), headers.get("impersonate-group")]);
    return Response.json({ metadata: {}, items: [] });
  });
  const as = (...groups) => status({ ...token, as: "ann", "as-groups": groups }, { ...cluster, server: listener.url });
  expect(await as("dba", "sre")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("only one value of as-groups"),
  });
  expect([(await as("dba")).code, seen[0]]).toEqual([0, ["ann", "dba"]]);
});

test("NODE_TLS_REJECT_UNAUTHORIZED=0 does not make an API server trusted", async () => {
  await using stranger = startHttps(await leafFrom(other), () => Response.json({ metadata: {}, items: [] }));
  const { code, stderr } = await status(
    token,
    { ...cluster, server: stranger.url },
    { NODE_TLS_REJECT_UNAUTHORIZED: "0" },
  );
  expect([code, stderr]).toEqual([1, expect.stringContaining("not from a CA that we trust")]);
});

test("proxy-url is used, and a SOCKS proxy is refused by name", async () => {
  const tunnels = [];
  const proxy = createProxy().on("connect", ({ url }, client) => {
    const upstream = connect(Number(new URL(server.url).port), "127.0.0.1", () =>
      client.write("HTTP/1.1 200 OK\r\n\r\n"),
    );
    tunnels.push(url);
    client
      .on("error", () => undefined)
      .pipe(upstream.on("error", () => undefined))
      .pipe(client);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  const { code } = await status(token, { ...cluster, "proxy-url": `http://127.0.0.1:${proxy.address().port}` });
  proxy.close();
  expect([code, tunnels[0]]).toEqual([0, new URL(server.url).host]);
  expect((await status(token, { ...cluster, "proxy-url": "socks5://127.0.0.1:1" })).stderr).toContain(
    "SOCKS is not supported",
  );
});

test.each([
  ["https://api.corp.test", "", true],
  ["https://api.corp.test", "other.test, corp.test", false],
  ["https://corp.test", ".corp.test", true],
  ["https://api.corp.test:6443", "corp.test:443", true],
  ["https://10.96.0.1", "10.96.0.0/12", false],
  ["https://127.0.0.1:6443", "", false],
])("whether %s goes through HTTPS_PROXY with NO_PROXY=%p", (url, NO_PROXY, isProxied) => {
  expect(proxyFromEnvironment(url, { https_proxy: "proxy.test:3128", NO_PROXY })).toBe(
    isProxied ? "http://proxy.test:3128" : undefined,
  );
});
