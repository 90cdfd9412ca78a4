import { BlockList, isIP } from "node:net";
import type { Environment } from "./environment.js";

function inRange(host: string, range: string): boolean {
  const [network = "", bits = isIP(network) === 6 ? "128" : "32"] = range.split("/");
  const family = isIP(host) === 6 ? "ipv6" : "ipv4";
  if (!isIP(host) || isIP(network) !== isIP(host) || !(Number(bits) <= (family === "ipv6" ? 128 : 32))) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(bits), family);
  return list.check(host, family);
}

/** An entry of NO_PROXY is `*`, an address, a range, or a domain with its subdomains, and may name a port. */
function exempts(entry: string, host: string, port: string): boolean {
  const [, name = entry, ownPort = port] =
    /^\[?(.*?)\]?:(\d+)$/.exec(isIP(entry) || entry.includes("/") ? "" : entry) ?? [];
  const suffix = name.replace(/^\*\./, ".");
  const isUnder = suffix.startsWith(".") ? host.endsWith(suffix) : host === suffix || host.endsWith(`.${suffix}`);
  return entry === "*" || (ownPort === port && (isIP(host) ? inRange(host, name) : isUnder));
}

/** The proxy that the environment names for a URL, by Go's rules, which kubectl follows. Loopback never has one. */
export function proxyFromEnvironment(target: string, env: Environment): string | undefined {
  const url = new URL(target);
  const read = (name: string): string => env[name] || env[name.toLowerCase()] || "";
  const proxy = read(url.protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY");
  const [host, port] = [url.hostname.replace(/^\[|\]$/g, ""), url.port || (url.protocol === "https:" ? "443" : "80")];
  const entries = ["localhost", "127.0.0.0/8", "::1", ...read("NO_PROXY").toLowerCase().split(",")];
  if (!proxy || entries.some((entry) => entry.trim() && exempts(entry.trim(), host, port))) return undefined;
  return proxy.includes("://") ? proxy : `http://${proxy}`;
}

/** The kubeconfig's `proxy-url` comes first, and NO_PROXY does not apply to it. */
export function chooseProxy(
  server: string,
  configured: string | null | undefined,
  env: Environment,
): string | undefined {
  const proxy = configured || proxyFromEnvironment(server, env);
  if (!proxy || (/^https?:\/\//.test(proxy) && URL.canParse(proxy))) return proxy || undefined;
  // The rest of the address may hold a password.
  const source = configured ? "proxy-url in the kubeconfig" : "the proxy in the environment";
  throw new Error(
    `${source} is not an http:// or https:// URL. SOCKS is not supported: use an HTTP proxy, or add the API server to NO_PROXY`,
  );
}

/** It uses this proxy or none, whatever Bun would make of the environment. */
export function openFetchSession(proxy: string | undefined): Bun.FetchSession {
  return new Bun.FetchSession({ proxy: proxy ? { url: proxy, respectNoProxy: false } : false });
}
