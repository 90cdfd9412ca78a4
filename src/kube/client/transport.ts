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

export function createTransport(proxy: string | undefined): Transport {
  const session = openFetchSession(proxy);
  return {
    reset: () => session.close(),
    send: async ({ url, tls, ...request }) =>
      await session.fetch(url, { ...request, tls: { ...tls, ...ALWAYS_VERIFY }, redirect: "error" }),
  };
}
