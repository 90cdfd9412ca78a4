import { isIP } from "node:net";
import { quoted } from "../core/model/text.js";

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** Reads `host:port` as gRPC does: the port defaults to 443, and a `dns:///` prefix is accepted. */
export function parseEndpoint(written: string): Endpoint {
  const bare = written.trim().replace(/^dns:\/\/\//, "");
  const [, bracketed, named, port = "443"] =
    /^(?:\[([0-9a-fA-F:.]{2,45})\]|([A-Za-z0-9_][-A-Za-z0-9_.]{0,253}))(?::(\d{1,5}))?$/.exec(bare) ?? [];
  const host = bracketed && isIP(bracketed) === 6 ? bracketed : named;
  const endpoint = host === undefined ? undefined : { host: host.toLowerCase(), port: Number(port) };
  if (!endpoint || endpoint.port < 1 || !URL.canParse(`https://${formatEndpoint(endpoint)}`)) {
    throw new Error(`${quoted(written)} is not host:port`);
  }
  return endpoint;
}

export function formatEndpoint({ host, port }: Endpoint): string {
  return `${host.includes(":") ? `[${host}]` : host}:${port}`;
}
