// A kubeconfig's `auth-provider: oidc`. As kubectl does, it renews an expired ID token and stores the new tokens.
// The client library cannot renew one: it passes the issuer on in a form that fails, and would store nothing.
import { accessSync, constants, realpathSync, renameSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { OpenIDConnectAuth } from "@kubernetes/client-node/dist/oidc_auth.js";
import * as oidc from "openid-client";
import { plain } from "../../core/model/text.js";
import { messageOf } from "../../support/errors.js";
import { explainConnectionError } from "../../support/tls/explain.js";
import { ALWAYS_VERIFY, readBytes } from "../../support/tls/material.js";
import { decodeText, parseCertificates, toPem } from "../../support/tls/pem.js";
import { readYaml, writeYaml } from "../../support/yaml.js";
import type { Target } from "./kubeconfig.js";
import { openFetchSession, proxyFromEnvironment } from "./proxy.js";

/** A token is renewed this long before it expires, since it is reused for up to 30 s. */
const MARGIN_MS = 40_000;

type Config = Record<string, string | null | undefined>;
interface StoredKubeconfig {
  readonly users?: readonly { readonly name?: unknown; readonly user?: { "auth-provider"?: { config?: Config } } }[];
}

/** Zero for a token that is missing, or is no JWT. */
function lifeLeftMs({ "id-token": token }: Config): number {
  try {
    return 1_000 * OpenIDConnectAuth.expirationFromToken(token ?? "") - Date.now() || 0;
  } catch {
    return 0;
  }
}

function fetchFromIssuer(config: Config): oidc.CustomFetch {
  const { "idp-certificate-authority-data": data, "idp-certificate-authority": file } = config;
  const bytes = data ? Buffer.from(data, "base64") : file && readBytes(file);
  const ca = bytes ? toPem(parseCertificates(bytes, "the kubeconfig's idp-certificate-authority")) : undefined;
  return (url, options) => {
    const session = openFetchSession(proxyFromEnvironment(url, process.env));
    return session.fetch(url, { ...(options as RequestInit), tls: { ca, ...ALWAYS_VERIFY } });
  };
}

async function askIssuer(config: Config, refreshToken: string): Promise<Config> {
  const { "idp-issuer-url": issuer, "client-id": clientId, "client-secret": secret } = config;
  if (!issuer || !clientId) throw new Error("the kubeconfig lacks idp-issuer-url or client-id");
  const login = secret ? oidc.ClientSecretBasic(secret) : oidc.None();
  const options = { [oidc.customFetch]: fetchFromIssuer(config) };
  const server = await oidc.discovery(new URL(issuer), clientId, undefined, login, options);
  const tokens = await oidc.refreshTokenGrant(server, refreshToken);
  return { "id-token": tokens.id_token ?? config["id-token"], "refresh-token": tokens.refresh_token ?? refreshToken };
}

function causeOf(error: unknown): string {
  if (error instanceof oidc.ResponseBodyError)
    return `the issuer answered ${[error.error, error.error_description].filter(Boolean).join(": ")}`;
  return explainConnectionError(error) ?? messageOf(error);
}

/** The user's entry as it is now, since kubectl or another context may have renewed its tokens. */
function readEntry(path: string, user: string): { readonly kubeconfig: StoredKubeconfig; readonly config: Config } {
  const [kubeconfig = {}] = readYaml(decodeText(readBytes(path))) as StoredKubeconfig[];
  const config = kubeconfig.users?.find(({ name }) => String(name) === user)?.user?.["auth-provider"]?.config;
  if (!config) throw new Error(`the auth-provider in ${path} has no config`);
  return { kubeconfig, config };
}

/** Like kubectl, it writes the whole file anew. Another reader sees either the old file or the new. */
function storeTokens(path: string, user: string, tokens: Config): void {
  const { kubeconfig, config } = readEntry(path, user);
  Object.assign(config, tokens);
  const draft = `${path}.${crypto.randomUUID()}`;
  writeFileSync(draft, writeYaml(kubeconfig), { mode: statSync(path).mode });
  renameSync(draft, path);
}

async function renew(path: string, user: string, config: Config): Promise<Config> {
  if (!config["refresh-token"]) throw new Error("the kubeconfig has no refresh-token");
  // An issuer may accept a refresh token only once, so using one whose successor cannot be stored would end the login.
  for (const each of [path, dirname(path)]) accessSync(each, constants.W_OK);
  const tokens = await askIssuer(config, config["refresh-token"]);
  storeTokens(path, user, tokens);
  if (lifeLeftMs(tokens) <= 0) throw new Error("the issuer gave no new ID token");
  return tokens;
}

/** Gives an ID token that has not expired. */
export async function currentIdToken({ userEntry }: Target): Promise<string> {
  if (!userEntry) throw new Error("only a kubeconfig can have an auth-provider");
  const path = realpathSync(userEntry.file);
  const { config } = readEntry(path, userEntry.name);
  try {
    const tokens = lifeLeftMs(config) > MARGIN_MS ? config : await renew(path, userEntry.name, config);
    return String(tokens["id-token"]);
  } catch (error) {
    if (lifeLeftMs(config) > 0) return String(config["id-token"]);
    throw new Error(`the OIDC token has expired, and cannot be renewed: ${plain(causeOf(error))}. Log in again`);
  }
}
