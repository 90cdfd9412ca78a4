// A kubeconfig's auth-provider, against an API server and an OIDC issuer on loopback.
import { afterAll, expect, test } from "bun:test";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { kubeconfig } from "../../src/sandbox/manifests.js";
import { issue } from "../../src/support/tls/issue.js";
import { scratchDirectory } from "../support/basics.js";
import { runFromSource } from "../support/commands.js";
import { startHttps } from "../support/network.js";

const pair = await issue({ commonName: "server", hosts: ["127.0.0.1"], days: 1 });
const stranger = await issue({ commonName: "stranger", hosts: ["127.0.0.1"], days: 1 });
const scratch = scratchDirectory();
const path = join(scratch.path, "config");
const seen = { tokens: [], refreshes: 0, validRefreshToken: "" };

function idToken(secondsLeft) {
  const now = Math.floor(Date.now() / 1000);
  const claims = { iss: server.url, aud: "kubectl", sub: "ops", iat: now - 60, exp: now + secondsLeft };
  return [{ alg: "RS256" }, claims, "signature"]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");
}

/** Like Dex, it takes each refresh token only once. */
async function refresh(request) {
  const given = new URLSearchParams(await request.text()).get("refresh_token");
  if (request.headers.get("authorization") !== `Basic ${btoa("kubectl:secret")}` || given !== seen.validRefreshToken)
    return Response.json({ error: "invalid_grant", error_description: "the session has ended" }, { status: 400 });
  seen.validRefreshToken = `refresh-${++seen.refreshes}`;
  const tokens = { access_token: "unused", token_type: "bearer", refresh_token: seen.validRefreshToken };
  return Response.json({ ...tokens, id_token: idToken(3_600) });
}

const server = startHttps(pair, (request) => {
  const { pathname } = new URL(request.url);
  if (pathname === "/token") return refresh(request);
  if (pathname.startsWith("/.well-known"))
    return Response.json({ issuer: server.url, token_endpoint: `${server.url}/token` });
  seen.tokens.push(request.headers.get("authorization"));
  return Response.json({ metadata: {}, items: [] });
});
afterAll(() => server[Symbol.asyncDispose]().then(scratch[Symbol.dispose]));

function logIn(name, config) {
  Object.assign(seen, { tokens: [], refreshes: 0, validRefreshToken: "first" });
  writeFileSync(path, kubeconfig("one", server.url, pair.cert, { "auth-provider": { name, config } }), { mode: 0o600 });
}
const oidc = (more) => ({
  ...{ "idp-issuer-url": server.url, "idp-certificate-authority-data": btoa(pair.cert) },
  ...{ "client-id": "kubectl", "client-secret": "secret", "id-token": idToken(-60), "refresh-token": "first" },
  ...more,
});
const status = () => runFromSource(["status", "-A"], { env: { KUBECONFIG: path, HOME: scratch.path } });
const stored = () => load(readFileSync(path, "utf8")).users[0].user["auth-provider"].config;

test("an OIDC token that is still valid is sent as it is", async () => {
  const token = idToken(3_600);
  logIn("oidc", oidc({ "id-token": token }));
  expect([(await status()).code, seen.tokens, seen.refreshes]).toEqual([0, [`Bearer ${token}`], 0]);
});

test("an expired OIDC token is renewed once, and the new tokens are stored for kubectl", async () => {
  logIn("oidc", oidc());
  expect([(await status()).code, (await status()).code, seen.refreshes]).toEqual([0, 0, 1]);
  expect(seen.tokens).toEqual(Array(2).fill(`Bearer ${stored()["id-token"]}`));
  expect(stored()).toMatchObject({ "refresh-token": "refresh-1", "client-secret": "secret" });
  expect(statSync(path).mode & 0o777).toBe(0o600);
});

test.each([
  [{ "refresh-token": "used up" }, "the issuer answered invalid_grant: the session has ended"],
  [{ "refresh-token": undefined }, "the kubeconfig has no refresh-token"],
  [{ "idp-certificate-authority-data": btoa(stranger.cert) }, "its certificate is not from a CA that we trust"],
])("an expired OIDC token that cannot be renewed says why, and changes nothing: %#", async (more, cause) => {
  logIn("oidc", oidc(more));
  const before = readFileSync(path, "utf8");
  const { code, stderr } = await status();
  expect(stderr).toContain(`the OIDC token has expired, and cannot be renewed: ${cause}`);
  expect([code, seen.tokens, readFileSync(path, "utf8")]).toEqual([1, [], before]);
});

const ran = join(scratch.path, "ran");
const touch = { "cmd-path": "touch", "cmd-args": ran, "token-key": "{.a}", "expiry-key": "{.b}" };
const exec = { exec: { command: "touch", args: [ran] } };

test.each([
  ["gcp", touch, "Use gke-gcloud-auth-plugin instead"],
  ["azure", touch, "Use kubelogin instead"],
  ["exec", exec, "Use a credential plugin instead"],
  ["oidc", exec, "the OIDC token has expired"],
])("the auth-provider %s runs no command", async (name, config, cause) => {
  logIn(name, config);
  const { code, stderr } = await status();
  expect([existsSync(ran), code, stderr]).toEqual([false, 1, expect.stringContaining(cause)]);
});
