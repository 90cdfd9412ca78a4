import type { RequestOptions } from "node:https";
import { KubeConfig } from "@kubernetes/client-node/dist/config.js";
import { readBytes } from "../tls/material.js";
import { decodeText, parseCertificates, parseKey, toPem } from "../tls/pem.js";
import type { Target } from "./kubeconfig.js";

/** Tokens and client certificates rotate on disk, so their files are read again this often. */
const REUSE_MS = 30_000;

export interface Auth {
  readonly headers: Readonly<Record<string, string>>;
  readonly tls: { readonly ca?: string; readonly cert?: string; readonly key?: string; readonly serverName?: string };
}

export interface Authenticator {
  get(): Promise<Auth>;
  /** The API server refused `auth`, so forget it, and whatever an exec plugin last said. */
  reject(auth: Auth): void;
}

function configFor({ cluster, user }: Target): KubeConfig {
  const info = { apiVersion: user.exec?.apiVersion, kind: "ExecCredential", spec: { interactive: false } };
  const exec = user.exec && {
    ...user.exec,
    env: [...(user.exec.env ?? []), { name: "KUBERNETES_EXEC_INFO", value: JSON.stringify(info) }],
  };
  const config = new KubeConfig();
  config.loadFromString(
    JSON.stringify({
      "current-context": "only",
      contexts: [{ name: "only", context: { cluster: "only", user: "only" } }],
      // The library is asked for credentials alone, and refuses to give any for a plain HTTP address.
      clusters: [{ name: "only", cluster: { ...cluster, server: "https://unused", "proxy-url": undefined } }],
      users: [{ name: "only", user: { ...user, exec } }],
    }),
  );
  return config;
}

/** Under Bun the library's own transport ignores the kubeconfig's TLS settings, so `fetch` gets them from here. */
export function createAuthenticator(target: Target): Authenticator {
  let config = configFor(target);
  let cached: { readonly at: number; readonly auth: Promise<Auth>; value?: Auth } | undefined;

  async function resolveAuth(): Promise<Auth> {
    const options: RequestOptions = {};
    await config.applyToHTTPSOptions(options);
    const { tokenFile } = target.user;
    const headers = { ...(options.headers as Record<string, string> | undefined) };
    if (options.auth) headers.Authorization = `Basic ${Buffer.from(options.auth).toString("base64")}`;
    if (tokenFile) headers.Authorization = `Bearer ${decodeText(readBytes(tokenFile)).trim()}`;
    const bytes = (pem: unknown): Buffer => Buffer.from(pem as string);
    const tls = {
      ...(options.ca && { ca: toPem(parseCertificates(bytes(options.ca), "the kubeconfig's certificate-authority")) }),
      ...(options.cert && {
        cert: toPem(parseCertificates(bytes(options.cert), "the kubeconfig's client-certificate")),
      }),
      ...(options.key && { key: parseKey(bytes(options.key), "the kubeconfig's client-key") }),
      ...(options.servername && { serverName: options.servername }),
    };
    return { headers, tls };
  }

  return {
    async get() {
      if (!cached || performance.now() - cached.at > REUSE_MS) cached = { at: performance.now(), auth: resolveAuth() };
      const entry = cached;
      try {
        entry.value = await entry.auth;
        return entry.value;
      } catch (error) {
        if (cached === entry) cached = undefined;
        throw error;
      }
    },
    reject(auth) {
      if (cached?.value !== auth) return;
      cached = undefined;
      config = configFor(target);
    },
  };
}
