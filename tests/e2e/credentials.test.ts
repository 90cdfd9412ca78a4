// Each kubeconfig and kuberc goes to a real kubectl and to us, and both must send and run the same.
import { afterAll, expect, test } from "bun:test";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { dump } from "js-yaml";
import { issue } from "../../src/support/tls/issue.js";
import { scratchDirectory } from "../support/basics.js";
import { BIN, minorVersion } from "../support/control-planes.js";
import { EXECUTABLE } from "../support/guards.js";
import { startHttps } from "../support/network.js";
import { run } from "../support/processes.js";

const pair = await issue({ commonName: "server", hosts: ["127.0.0.1"], days: 1 });
let received = "";
function answer(request) {
  received = request.headers.get("authorization") ?? "no credential";
  return Response.json({ metadata: {}, items: [] });
}
const secure = startHttps(pair, answer);
const plain = Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: answer });
afterAll(() => Promise.all([secure[Symbol.asyncDispose](), plain.stop(true)]));

const apiVersion = "client.authentication.k8s.io/v1";
const credential = JSON.stringify({ apiVersion, kind: "ExecCredential", status: { token: "from-plugin" } });
const plugin = (command = "login") => ({ exec: { apiVersion, command, interactiveMode: "Never" } });
const kuberc = (policy, list, version = "v1beta1") =>
  dump({
    apiVersion: `kubectl.config.k8s.io/${version}`,
    kind: "Preference",
    ...(policy && { credentialPluginPolicy: policy }),
    ...(list && { credentialPluginAllowlist: list }),
  });

/** Runs a program in a new home folder, for which HOME in a file or a variable stands. */
async function observe(program, args, { user = plugin(), server = secure.url, files = {}, env = {} }) {
  using home = scratchDirectory();
  const config = {
    "current-context": "one",
    contexts: [{ name: "one", context: { cluster: "one", user: "one" } }],
    clusters: [{ name: "one", cluster: { server, "certificate-authority-data": btoa(pair.cert) } }],
    users: [{ name: "one", user }],
  };
  const login = `#!/bin/sh\ntouch HOME/ran\necho '${credential}'\n`;
  const all = { ".kube/config": dump(config), "bin/login": login, "elsewhere/login": login, ...files };
  for (const [path, text] of Object.entries(all)) {
    mkdirSync(dirname(join(home.path, path)), { recursive: true });
    writeFileSync(join(home.path, path), text.replace(/HOME(?=\/)/g, home.path), { mode: 0o755 });
  }
  const own = JSON.parse(JSON.stringify(env).replaceAll("HOME", home.path));
  received = "no request";
  const { stderr } = await run(program, args, {
    env: { HOME: home.path, PATH: `${home.path}/bin:${process.env.PATH}`, KUBECONFIG: "", KUBERC: "", ...own },
  });
  return { sent: received, hasRun: existsSync(join(home.path, "ran")), stderr };
}

const http = plain.url.origin;
const withKuberc = (...args) => ({ files: { ".kube/kuberc": kuberc(...args) } });
const certificate = { "client-certificate-data": btoa(pair.cert), "client-key-data": btoa(pair.key) };
const inPod = { KUBERNETES_SERVICE_HOST: "127.0.0.1", KUBERNETES_SERVICE_PORT: String(plain.port) };
const [FROM_PLUGIN, ANONYMOUS, STOPPED] = ["Bearer from-plugin", "no credential", "no request"];

test.each([
  ["a plugin", {}, FROM_PLUGIN],
  ["a token for http://", { user: { token: "t" }, server: http }, ANONYMOUS],
  ["a token file for http://", { user: { tokenFile: "HOME/t" }, files: { t: "t" }, server: http }, ANONYMOUS],
  ["a password for http://", { user: { username: "u", password: "p" }, server: http }, ANONYMOUS],
  ["a plugin for http://", { server: http }, ANONYMOUS],
  ["a plugin and a token", { user: { ...plugin(), token: "t" } }, "Bearer t"],
  ["a plugin and a token file", { user: { ...plugin(), tokenFile: "HOME/t" }, files: { t: "t\n" } }, "Bearer t"],
  ["a plugin and a password", { user: { ...plugin(), username: "u", password: "p" } }, `Basic ${btoa("u:p")}`],
  ["a plugin and a certificate", { user: { ...plugin(), ...certificate } }, ANONYMOUS],
  ["an empty token file", { user: { tokenFile: "HOME/t" }, files: { t: "" } }, STOPPED, /tokenFile \S+\/t is empty/],
  ["an empty token file and a token", { user: { tokenFile: "HOME/t", token: "t" }, files: { t: "" } }, "Bearer t"],
  ["a missing token file and a token", { user: { tokenFile: "HOME/t", token: "t" } }, "Bearer t"],
  ["a kubeconfig in a pod", { user: { token: "t" }, env: inPod }, "Bearer t"],
  ["a kuberc with no policy", withKuberc(), FROM_PLUGIN],
  ["an empty kuberc", { files: { ".kube/kuberc": "" } }, FROM_PLUGIN],
  ["AllowAll", withKuberc("AllowAll"), FROM_PLUGIN],
  ["DenyAll", withKuberc("DenyAll"), STOPPED, /login may not run: .*kuberc sets credentialPluginPolicy: DenyAll/],
  ["DenyAll and a token", { ...withKuberc("DenyAll"), user: { ...plugin(), token: "t" } }, "Bearer t"],
  ["DenyAll in $KUBERC", { files: { rc: kuberc("DenyAll") }, env: { KUBERC: "HOME/rc" } }, STOPPED, /DenyAll/],
  ["DenyAll and KUBERC=off", { ...withKuberc("DenyAll"), env: { KUBERC: "off" } }, FROM_PLUGIN],
  [
    "DenyAll after a later version",
    { files: { ".kube/kuberc": `${kuberc("AllowAll", undefined, "v9")}---\n${kuberc("DenyAll")}` } },
    STOPPED,
    /DenyAll/,
  ],
  ["a $KUBERC that is missing", { env: { KUBERC: "HOME/rc" } }, STOPPED, /no such file/],
  ["a listed name", withKuberc("Allowlist", [{ command: "login" }]), FROM_PLUGIN],
  ["a name listed in the older field", withKuberc("Allowlist", [{ name: "login" }]), FROM_PLUGIN],
  ["a listed path", withKuberc("Allowlist", [{ command: "HOME/bin/login" }]), FROM_PLUGIN],
  [
    "the path of a listed name",
    { ...withKuberc("Allowlist", [{ command: "login" }]), user: plugin("HOME/bin/login") },
    FROM_PLUGIN,
  ],
  [
    "another program of a listed name",
    { ...withKuberc("Allowlist", [{ command: "login" }]), user: plugin("HOME/elsewhere/login") },
    STOPPED,
    /not in the credentialPluginAllowlist/,
  ],
  ["Allowlist without a list", withKuberc("Allowlist"), STOPPED, /go together/],
  ["a list without Allowlist", withKuberc("", [{ command: "other" }]), STOPPED, /go together/],
  [
    "a listed name and a PATH of the plugin's own",
    {
      files: { ".kube/kuberc": kuberc("Allowlist", [{ command: "login" }]), "elsewhere/login": "#!/bin/sh\nexit 1\n" },
      user: { exec: { ...plugin().exec, env: [{ name: "PATH", value: `HOME/elsewhere:${process.env.PATH}` }] } },
    },
    FROM_PLUGIN,
  ],
  [
    "a gcp auth-provider",
    { user: { "auth-provider": { name: "gcp", config: { "cmd-path": "login" } } } },
    STOPPED,
    /gke-gcloud/,
  ],
  ["a mistyped policy", withKuberc("Deny"), STOPPED, /credentialPluginPolicy must be/],
])("with %s, we do as kubectl does", async (_, setting, sent, cause = undefined) => {
  const expected = { sent, hasRun: sent === FROM_PLUGIN };
  expect(await observe(join(BIN, "kubectl"), ["get", "--raw", "/"], setting)).toMatchObject(expected);
  const ours = await observe(EXECUTABLE, ["status"], setting);
  expect(ours).toMatchObject(expected);
  if (sent === STOPPED) expect(ours.stderr).toMatch(cause);
});

test("a kuberc that is not YAML allows no plugin, where kubectl would allow any", async () => {
  const ours = await observe(EXECUTABLE, ["status"], { files: { ".kube/kuberc": `${kuberc("DenyAll")}{` } });
  expect(ours).toMatchObject({ sent: STOPPED, hasRun: false, stderr: expect.stringContaining("kuberc is unusable") });
});

// Before 1.38, kubectl does not know this version, so it cannot be the judge.
test.each([
  [undefined, undefined, FROM_PLUGIN],
  ["AllowAll", undefined, FROM_PLUGIN],
  ["Allowlist", [{ command: "login" }], FROM_PLUGIN],
  ["Allowlist", [{ command: "other" }], STOPPED],
  ["Allowlist", [{ name: "login" }], STOPPED],
  ["DenyAll", undefined, STOPPED],
])("a kuberc of version v1 with the policy %p and the list %j is obeyed", async (policy, list, sent) => {
  const setting = withKuberc(policy, list, "v1");
  const expected = { sent, hasRun: sent === FROM_PLUGIN };
  expect(await observe(EXECUTABLE, ["status"], setting)).toMatchObject(expected);
  if (minorVersion() >= 38)
    expect(await observe(join(BIN, "kubectl"), ["get", "--raw", "/"], setting)).toMatchObject(expected);
});

test("KUBECTL_KUBERC=false does not lift DenyAll, as with kubectl since 1.38", async () => {
  const setting = { ...withKuberc("DenyAll"), env: { KUBECTL_KUBERC: "false" } };
  const expected = { sent: STOPPED, hasRun: false };
  expect(await observe(EXECUTABLE, ["status"], setting)).toMatchObject(expected);
  if (minorVersion() >= 38)
    expect(await observe(join(BIN, "kubectl"), ["get", "--raw", "/"], setting)).toMatchObject(expected);
});
