import type { RequestOptions } from "node:https";
import { readBytes } from "../../support/tls/material.js";
import { decodeText, parseCertificates, parseKey, toPem } from "../../support/tls/pem.js";
import { type ExecCredential, runExecPlugin } from "./exec-plugin.js";
import type { Target } from "./kubeconfig.js";

/** Tokens and client certificates rotate on disk, so their files are read again this often. */
const REUSE_MS = 30_000;

export interface Auth {
  /** A list stands for a header that is repeated. */
  readonly headers: Readonly<Record<string, string | string[]>>;
  readonly tls: { readonly ca?: string; readonly cert?: string; readonly key?: string; readonly serverName?: string };
}

export interface Authenticator {
  get(): Promise<Auth>;
  /** The API server refused `auth`, so forget it, and whatever a plugin last said. */
  reject(auth: Auth): void;
}

function bytesOf(data: string | null | undefined, file: string | null | undefined): Buffer | undefined {
  return data ? Buffer.from(data, "base64") : file ? readBytes(file) : undefined;
}

/** As with kubectl, the file comes first, and `token` stands in while the file is unusable. */
function tokenOf({ token, tokenFile }: Target["user"]): string | null | undefined {
  if (!tokenFile) return token;
  try {
    const stored = decodeText(readBytes(tokenFile)).trim();
    if (!stored) throw new Error(`the tokenFile ${tokenFile} is empty`);
    return stored;
  } catch (error) {
    if (token) return token;
    throw error;
  }
}

function impersonation({ user }: Target): Auth["headers"] {
  const extra = Object.entries(user["as-user-extra"] ?? {}).map(([key, values]) => [
    `impersonate-extra-${encodeURIComponent(key)}`,
    values,
  ]);
  const all = [
    ["impersonate-user", user.as],
    ["impersonate-uid", user["as-uid"]],
    ["impersonate-group", user["as-groups"]],
    ...extra,
  ];
  return Object.fromEntries(
    all.flatMap(([name, value]) =>
      value?.length ? [[name, Array.isArray(value) && value.length === 1 ? value[0] : value]] : [],
    ),
  );
}

/** The client library knows the `auth-provider` kinds, such as OIDC. It is large, so it is loaded only for them. */
async function openAuthProvider({ user }: Target): Promise<() => Promise<string | undefined>> {
  const { KubeConfig } = await import("@kubernetes/client-node/dist/config.js");
  const config = new KubeConfig();
  config.loadFromClusterAndUser(
    { name: "only", server: "https://unused", skipTLSVerify: false },
    { name: "only", authProvider: user["auth-provider"] },
  );
  return async () => {
    const options: RequestOptions = {};
    await config.applyToHTTPSOptions(options);
    return (options.headers as Record<string, string> | undefined)?.Authorization;
  };
}

export function createAuthenticator(target: Target): Authenticator {
  const { cluster, user } = target;
  let cached: { until: number; readonly auth: Promise<Auth>; value?: Auth } | undefined;
  let credential: ExecCredential | undefined;
  let provider: ReturnType<typeof openAuthProvider> | undefined;
  const lifeLeft = (): number => Date.parse(credential?.expirationTimestamp ?? "") - Date.now();

  async function authorization(): Promise<string | undefined> {
    const token = tokenOf(user) || credential?.token;
    if (token) return `Bearer ${token}`;
    if (user.username) return `Basic ${Buffer.from(`${user.username}:${user.password ?? ""}`).toString("base64")}`;
    if (user["auth-provider"]) provider ??= openAuthProvider(target);
    return provider && (await (await provider)());
  }

  async function resolveAuth(): Promise<Auth> {
    const caBytes = bytesOf(cluster["certificate-authority-data"], cluster["certificate-authority"]);
    const ca = caBytes && toPem(parseCertificates(caBytes, "the kubeconfig's certificate-authority"));
    if (!credential || lifeLeft() <= 0) credential = await runExecPlugin(target, ca);
    const given = (pem: string | null | undefined): Buffer | undefined => (pem ? Buffer.from(pem) : undefined);
    const cert =
      bytesOf(user["client-certificate-data"], user["client-certificate"]) ?? given(credential.clientCertificateData);
    const key = bytesOf(user["client-key-data"], user["client-key"]) ?? given(credential.clientKeyData);
    const header = await authorization();
    return {
      headers: { ...(header && { authorization: header }), ...impersonation(target) },
      tls: {
        ...(ca && { ca }),
        ...(cert && { cert: toPem(parseCertificates(cert, "the kubeconfig's client-certificate")) }),
        ...(key && { key: parseKey(key, "the kubeconfig's client-key") }),
        ...(cluster["tls-server-name"] && { serverName: cluster["tls-server-name"] }),
      },
    };
  }

  return {
    async get() {
      if (!cached || performance.now() > cached.until)
        cached = { until: Number.POSITIVE_INFINITY, auth: resolveAuth() };
      const entry = cached;
      try {
        const isNew = !entry.value;
        entry.value = await entry.auth;
        if (isNew) entry.until = performance.now() + (lifeLeft() < REUSE_MS ? Math.max(1_000, lifeLeft()) : REUSE_MS);
        return entry.value;
      } catch (error) {
        if (cached === entry) cached = undefined;
        throw error;
      }
    },
    reject(auth) {
      if (cached?.value === auth) [cached, credential, provider] = [undefined, undefined, undefined];
    },
  };
}
