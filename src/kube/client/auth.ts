import { quoted } from "../../core/model/text.js";
import { readBytes } from "../../support/tls/material.js";
import { decodeText, parseCertificates, parseKey, toPem } from "../../support/tls/pem.js";
import { type ExecCredential, runExecPlugin } from "./exec-plugin.js";
import type { Target } from "./kubeconfig.js";

/** Tokens and client certificates rotate on disk, so their files are read again this often. */
const REUSE_MS = 30_000;
/** The credential plugins that have replaced an `auth-provider`. */
const SUCCESSORS = new Map([
  ["gcp", "gke-gcloud-auth-plugin"],
  ["azure", "kubelogin"],
]);

export interface Auth {
  readonly headers: Readonly<Record<string, string>>;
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

/** `fetch` joins a repeated header with commas, which the API server would read as one value. */
function onlyValueOf(field: string, values: readonly string[] | null | undefined): string | undefined {
  if (values && values.length > 1)
    throw new Error(`x-pdb can send only one value of ${field}, and it has ${values.length}`);
  return values?.[0];
}

function impersonation({ user }: Target): Auth["headers"] {
  const extra = Object.entries(user["as-user-extra"] ?? {}).map(([key, values]) => [
    `impersonate-extra-${encodeURIComponent(key)}`,
    onlyValueOf(`as-user-extra ${quoted(key)}`, values),
  ]);
  const all = [
    ["impersonate-user", user.as],
    ["impersonate-uid", user["as-uid"]],
    ["impersonate-group", onlyValueOf("as-groups", user["as-groups"])],
    ...extra,
  ];
  return Object.fromEntries(all.filter(([, value]) => value));
}

/** The libraries for OIDC are large, so they are loaded only for a user who needs them. */
async function tokenOfAuthProvider(target: Target): Promise<string> {
  const name = target.user["auth-provider"]?.name ?? "";
  if (name === "oidc") return await (await import("./oidc.js")).currentIdToken(target);
  // The client library would run the command that such an entry names, whatever the user's kuberc says.
  const successor = SUCCESSORS.get(name) ?? "a credential plugin";
  throw new Error(`kubectl has no auth-provider ${quoted(name)} any more, and nor has x-pdb. Use ${successor} instead`);
}

export function createAuthenticator(target: Target): Authenticator {
  const { cluster, user } = target;
  let cached: { until: number; readonly auth: Promise<Auth>; value?: Auth } | undefined;
  let credential: ExecCredential | undefined;
  const lifeLeft = (): number => Date.parse(credential?.expirationTimestamp ?? "") - Date.now();

  async function authorization(): Promise<string | undefined> {
    const token = tokenOf(user) || credential?.token;
    if (token) return `Bearer ${token}`;
    if (user.username) return `Basic ${Buffer.from(`${user.username}:${user.password ?? ""}`).toString("base64")}`;
    return user["auth-provider"] ? `Bearer ${await tokenOfAuthProvider(target)}` : undefined;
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
      if (cached?.value === auth) [cached, credential] = [undefined, undefined];
    },
  };
}
