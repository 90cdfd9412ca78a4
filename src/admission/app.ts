import type { Http2Bindings, HttpBindings } from "@hono/node-server";
import { RESPONSE_ALREADY_SENT } from "@hono/node-server/utils/response";
import { Hono } from "hono";
import type { Guard } from "../core/guard/guard.js";
import type { Decision, Request } from "../core/model/request.js";
import { RefusalError, refusalFor, type Verdict } from "../core/model/verdict.js";
import type { Clock } from "../support/time/clock.js";
import { within } from "../support/time/deadline.js";
import { BodyTooLarge, createBodyReader } from "./body.js";
import { reviewResponse } from "./response.js";
import { parseReview } from "./review.js";

export interface AdmissionOptions {
  readonly guard: Pick<Guard, "decide">;
  readonly clock: Clock;
  readonly onDecision: (request: Request, decision: Decision, elapsedMs: number) => void;
  readonly onRejected: (verdict: Verdict) => void;
}

export type AdmissionApp = Hono<{ Bindings: HttpBindings | Http2Bindings }>;

/**
 * The time that a verdict may take. The API server rounds its `timeout` up, and has spent some of it
 * on reaching us. A late answer becomes a 500, which ends a drain, so the margin is generous.
 */
export function timeAllowed(timeout: string | undefined): number {
  const [, amount, unit] = /^(\d{1,6})(ms|s)$/.exec(timeout ?? "") ?? [];
  const ms = Math.min(30_000, Number(amount) * (unit === "s" ? 1000 : 1) || 2_000);
  return ms - Math.min(ms * 0.2, 1_000);
}

/** A Fetch response would be read back through a stream, and its head and body sent apart. That cost more than a verdict. */
function sendJson(outgoing: HttpBindings["outgoing"] | Http2Bindings["outgoing"], value: object): Response {
  const body = Buffer.from(JSON.stringify(value));
  const socket = "stream" in outgoing ? undefined : outgoing.socket;
  socket?.cork();
  (outgoing as HttpBindings["outgoing"]).writeHead(200, {
    "content-type": "application/json",
    "content-length": body.length,
  });
  outgoing.end(body);
  socket?.uncork();
  return RESPONSE_ALREADY_SENT;
}

export function createAdmissionApp({ guard, clock, onDecision, onRejected }: AdmissionOptions): AdmissionApp {
  const readBody = createBodyReader();
  const app: AdmissionApp = new Hono();

  app.post("/validate", async (context) => {
    const began = clock.now();
    const { incoming, outgoing } = context.env;
    const { uid, request } = parseReview(await readBody(incoming, Number(incoming.headers["content-length"])));
    // An approval that nobody hears would hold the budget until it lapses.
    const hungUp = new AbortController();
    const hangUp = (): void => hungUp.abort("gone");
    outgoing.once("close", hangUp);
    const ms = began + timeAllowed(context.req.query("timeout")) - clock.now();
    const decision = await within(clock, ms, hungUp.signal, (deadline) => guard.decide(request, deadline));
    outgoing.off("close", hangUp);
    const sent = sendJson(outgoing, reviewResponse(uid, request, decision));
    onDecision(request, decision, clock.now() - began);
    return sent;
  });

  app.onError((error, context) => {
    const verdict = refusalFor(error);
    onRejected(verdict);
    if (!(error instanceof RefusalError)) return context.text(verdict.message, 500);
    return context.text(
      verdict.message,
      error instanceof BodyTooLarge ? 413 : error.reason === "Overloaded" ? 429 : 400,
    );
  });
  return app;
}
