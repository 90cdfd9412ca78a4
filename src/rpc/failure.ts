import { Code, ConnectError } from "@connectrpc/connect";
import { plain } from "../core/model/text.js";
import { explainConnectionError } from "../support/tls/explain.js";

/** A call that got no valid answer. The message goes into refusals. */
export class CallFailed extends Error {
  readonly code: Code;
  /** Whether the far end said why, in gRPC or with an HTTP status. Otherwise the connection or the time ran out. */
  readonly wasAnswered: boolean;

  constructor(code: Code, message: string, wasAnswered = false) {
    super(message);
    this.code = code;
    this.wasAnswered = wasAnswered;
  }
}

export interface Circumstances {
  readonly allowedMs: number;
  readonly isOutOfTime: boolean;
  /** The connection has carried some answer, so both ends accept each other's certificate. */
  readonly wasAccepted: boolean;
}

/** Says in plain words what Connect's error means. */
export function describeFailure(thrown: unknown, { allowedMs, isOutOfTime, wasAccepted }: Circumstances): CallFailed {
  const error = ConnectError.from(thrown, Code.Unavailable);
  const { code, rawMessage } = error;
  if (/^HTTP \d+$/.test(rawMessage)) {
    return new CallFailed(code, `it, or a proxy in front of it, answered ${rawMessage}`, true);
  }
  if (error.metadata.has("grpc-status") && code !== Code.DeadlineExceeded) {
    return new CallFailed(code, plain(rawMessage || Code[code], 512), true);
  }
  if (isOutOfTime || code === Code.DeadlineExceeded) {
    return new CallFailed(Code.DeadlineExceeded, `no answer in ${Math.round(allowedMs)} ms`);
  }
  const cause = explainConnectionError(error);
  if (cause) return new CallFailed(Code.Unavailable, cause);

  const detail = plain(rawMessage, 128);
  if (wasAccepted) return new CallFailed(code, `the call failed: ${detail}`);
  // Under TLS 1.3 a server rejects our certificate only after the handshake, often by just hanging up.
  return new CallFailed(Code.Unavailable, `the connection failed, or it does not accept our certificate (${detail})`);
}
