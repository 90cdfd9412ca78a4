import type { IncomingMessage } from "node:http";
import { Readable } from "node:stream";
import { ALWAYS_VERIFY } from "../../support/tls/material.js";
import type { Auth } from "./auth.js";
import { openFetchSession } from "./proxy.js";

export interface Outgoing {
  readonly url: string;
  readonly method: string;
  readonly headers: Auth["headers"];
  readonly body: string | undefined;
  readonly tls: Auth["tls"];
  readonly signal: AbortSignal;
}

/** A pool of connections. Calls that follow one another in it use the same one. */
export interface Transport {
  send(request: Outgoing): Promise<Response>;
  /** Drops the idle connections. */
  reset(): void;
}

/** `fetch` joins a repeated header with commas, which the API server would read as the name of one group. */
async function sendRepeatingHeaders({ url, method, headers, body, tls, signal }: Outgoing): Promise<Response> {
  const { request } = await import("node:https");
  const options = { method, headers, signal, ...tls, servername: tls.serverName, ...ALWAYS_VERIFY };
  const reply = await new Promise<IncomingMessage>((resolve, reject) =>
    request(url, options, resolve).on("error", reject).end(body),
  );
  const stream = Readable.toWeb(reply) as unknown as ReadableStream;
  return new Response(stream, { status: reply.statusCode, headers: reply.headers as Record<string, string> });
}

export function createTransport(proxy: string | undefined): Transport {
  const session = openFetchSession(proxy);
  return {
    reset: () => session.close(),
    async send(outgoing) {
      const { url, method, headers, body, signal, tls } = outgoing;
      if (!Object.values(headers).some(Array.isArray)) {
        return await session.fetch(url, {
          method,
          headers: headers as Record<string, string>,
          body,
          signal,
          tls: { ...tls, ...ALWAYS_VERIFY },
          redirect: "error",
        });
      }
      if (proxy) throw new Error("several as-groups cannot be sent through a proxy");
      return await sendRepeatingHeaders(outgoing);
    },
  };
}
