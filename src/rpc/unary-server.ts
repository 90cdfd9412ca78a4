// The other half of unary-client.ts: plain unary gRPC, which is all that guards send, is answered directly.
// Connect serves the same implementations for everything else: its own protocol, gRPC-web, JSON and compression.
import type { Http2ServerRequest, ServerHttp2Stream } from "node:http2";
import { create, type DescMethod, fromBinary, toBinary } from "@bufbuild/protobuf";
import { Code, ConnectError, type HandlerContext } from "@connectrpc/connect";
import { noteLargeInput } from "../support/time/garbage.js";
import { frame, unframe } from "./frame.js";
import type { Allowance } from "./limits.js";

const UNIT_MS: Readonly<Record<string, number>> = { H: 3_600_000, M: 60_000, S: 1_000, m: 1, u: 1e-3, n: 1e-6 };

/** All of a call's context that an implementation may use. */
export type CallContext = Pick<HandlerContext, "signal" | "timeoutMs" | "values">;

export interface UnaryRoute {
  readonly method: DescMethod;
  handle(request: unknown, context: CallContext): Promise<Record<string, unknown>>;
}

export function isPlainGrpc({ headers, method }: Http2ServerRequest): boolean {
  const type = headers["content-type"];
  return (
    method === "POST" && (type === "application/grpc" || type === "application/grpc+proto") && !headers["grpc-encoding"]
  );
}

function fail(stream: ServerHttp2Stream, thrown: unknown): void {
  if (stream.closed || stream.destroyed || stream.headersSent) return;
  const { code, rawMessage } =
    thrown instanceof ConnectError ? thrown : new ConnectError("internal error", Code.Internal);
  const status = { "grpc-status": String(code), "grpc-message": encodeURIComponent(rawMessage.toWellFormed()) };
  stream.respond({ ":status": 200, "content-type": "application/grpc+proto", ...status }, { endStream: true });
}

export function serveUnary(
  { stream, headers }: Http2ServerRequest,
  { method, handle }: UnaryRoute,
  values: CallContext["values"],
  allowance: Allowance,
): void {
  const [, amount, unit = ""] = /^(\d{1,8})([HMSmun])$/.exec(String(headers["grpc-timeout"])) ?? [];
  const endsAt = amount === undefined ? undefined : performance.now() + Number(amount) * (UNIT_MS[unit] ?? 1);
  const hungUp = new AbortController();
  const context = { signal: hungUp.signal, values, timeoutMs: () => endsAt && Math.max(0, endsAt - performance.now()) };
  let isAnswered = false;

  async function answer(): Promise<void> {
    const response = await handle(fromBinary(method.input, unframe(allowance.whole())), context);
    if (stream.closed || stream.destroyed) return;
    const message = frame(toBinary(method.output, create(method.output, response)));
    stream.respond({ ":status": 200, "content-type": "application/grpc+proto" }, { waitForTrailers: true });
    // The compatibility layer has a listener of its own, which would send empty trailers.
    stream.removeAllListeners("wantTrailers").once("wantTrailers", () => stream.sendTrailers({ "grpc-status": "0" }));
    isAnswered = true;
    stream.end(message);
  }

  const onEnd = (): void => void answer().catch((error) => fail(stream, error));
  const onData = (chunk: Buffer): void => {
    try {
      allowance.add(chunk);
    } catch (error) {
      allowance.release();
      stream
        .off("data", onData)
        .off("end", onEnd)
        .on("data", (rest: Buffer) => noteLargeInput(rest.length));
      fail(stream, error);
    }
  };
  stream.on("data", onData).on("end", onEnd);
  stream.once("close", () => {
    allowance.release();
    if (!isAnswered) hungUp.abort();
  });
}
