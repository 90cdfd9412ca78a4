import { Hono } from "hono";
import type { Scraped } from "./metrics.js";

export interface Address {
  /** Undefined for every interface. */
  readonly host: string | undefined;
  readonly port: number;
}

/** `notReady` says why the replica cannot answer, or nothing if it can. */
export function createHealthApp(notReady: () => string | undefined): Hono {
  return new Hono()
    .get("/healthz", (context) => context.text("ok\n"))
    .get("/readyz", (context) => {
      const reason = notReady();
      return reason ? context.text(`${reason}\n`, 503) : context.text("ok\n");
    });
}

export function createMetricsApp(metrics: Scraped): Hono {
  return new Hono().get("/metrics", async (context) => {
    const { body, contentType } = await metrics.scrape();
    return context.body(body, 200, { "content-type": contentType });
  });
}

export function listenPlain(app: Hono, { host, port }: Address): Bun.Server<undefined> {
  const serve = (hostname: string): Bun.Server<undefined> =>
    Bun.serve({ hostname, port, fetch: app.fetch, maxRequestBodySize: 1024, development: false });
  if (host !== undefined) return serve(host);
  try {
    return serve("::");
  } catch {
    // The machine has no IPv6. If the cause was another, this fails for it too.
    return serve("0.0.0.0");
  }
}
