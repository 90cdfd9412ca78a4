import { X509Certificate } from "node:crypto";
import {
  createSecureServer,
  type Http2ServerRequest,
  type Http2ServerResponse,
  type ServerHttp2Session,
} from "node:http2";
import type { AddressInfo, Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import type { SecureContextOptions, SecureVersion, TLSSocket } from "node:tls";
import type { Credentials } from "./credentials.js";
import { isIssuedBy, type Material, tlsOptionsOf } from "./material.js";

/** How long an open connection may stay after `close`, to be told that it should move. */
const LINGER_MS = 1_000;
const MAX_CONNECTIONS = 4_096;

export interface TlsServerOptions {
  /** If it has CAs, clients must show a certificate from one of them. */
  readonly credentials: Credentials;
  readonly host: string | undefined;
  readonly port: number;
  readonly minVersion: SecureVersion;
  readonly allowHTTP1: boolean;
  readonly handler: (request: Http2ServerRequest, response: Http2ServerResponse) => void;
  readonly onHandshakeError?: (error: Error) => void;
}

export interface TlsServer {
  readonly port: number;
  /** Keeps serving, and asks each client to make its next connection elsewhere. */
  shed(): void;
  /** Stops listening, and resolves when the requests in flight are answered. */
  close(): Promise<void>;
}

export function clientCertificateOf(socket: Socket): X509Certificate | undefined {
  const raw = (socket as TLSSocket).getPeerCertificate?.()?.raw;
  return raw && new X509Certificate(raw);
}

/** A server whose certificate and CAs can change under load. `Bun.serve` silently keeps its first ones. */
export async function listenTls(options: TlsServerOptions): Promise<TlsServer> {
  const { credentials, minVersion, handler } = options;
  const secure = (material: Material): SecureContextOptions => ({ ...tlsOptionsOf(material), minVersion });
  const requestCert = credentials.current().authorities.length > 0;
  const sockets = new Set<TLSSocket>();
  const sessions = new Set<ServerHttp2Session>();
  const distrusted = new WeakSet<Socket>();
  let inFlight = 0;
  let shedding = false;

  const server = createSecureServer(
    {
      ...secure(credentials.current()),
      allowHTTP1: options.allowHTTP1,
      requestCert,
      rejectUnauthorized: true,
      // Calls that time out are reset streams, and a burst of those must not look like an attack.
      streamResetBurst: 100_000,
      streamResetRate: 10_000,
      settings: { maxConcurrentStreams: 2_048 },
    },
    (request, response) => {
      if (request.httpVersionMajor === 1) {
        if (shedding || distrusted.has(request.socket)) response.setHeader("connection", "close");
      }
      inFlight++;
      response.once("close", () => inFlight--);
      handler(request, response);
    },
  );
  server.maxConnections = MAX_CONNECTIONS;
  server.on("secureConnection", (socket: TLSSocket) => {
    sockets.add(socket);
    socket.once("close", () => sockets.delete(socket));
  });
  server.on("session", (session: ServerHttp2Session) => {
    sessions.add(session);
    session.once("close", () => sessions.delete(session));
  });
  server.on("tlsClientError", (error: Error) => options.onHandshakeError?.(error));

  /** A handshake is checked once, so a connection from a retired CA stays trusted until it is closed. */
  function expel({ authorities }: Material): void {
    for (const session of sessions) if (!isIssuedBy(clientCertificateOf(session.socket), authorities)) session.close();
    for (const socket of sockets) {
      if (isIssuedBy(clientCertificateOf(socket), authorities)) continue;
      distrusted.add(socket);
      setTimeout(() => socket.destroy(), 700).unref();
    }
  }

  let trusted = credentials.current().authorities;
  const unsubscribe = credentials.onChange((material) => {
    server.setSecureContext(secure(material));
    const kept = new Set(material.authorities.map(({ fingerprint256 }) => fingerprint256));
    if (trusted.some(({ fingerprint256 }) => !kept.has(fingerprint256))) expel(material);
    trusted = material.authorities;
  });

  await new Promise<void>((resolve, reject) => {
    server.once("error", reject);
    server.listen({ port: options.port, host: options.host, backlog: 2_048 }, resolve);
  });

  function shed(): void {
    shedding = true;
    for (const session of sessions) session.close();
  }

  return {
    port: (server.address() as AddressInfo).port,
    shed,
    async close() {
      unsubscribe();
      server.close();
      shed();
      // Closing an idle connection could cross a request on its way, which the API server would not retry.
      const lingerUntil = performance.now() + LINGER_MS;
      while (inFlight > 0 || (sockets.size > 0 && performance.now() < lingerUntil)) await delay(10);
      for (const socket of sockets) socket.end();
    },
  };
}
