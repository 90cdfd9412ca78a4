import type { DescMessage, DescMethodUnary, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import { Http2SessionManager } from "@connectrpc/connect-node";
import { plain } from "../core/budget/text.js";
import type { Metrics } from "../support/telemetry/metrics.js";
import type { Deadline } from "../support/time/deadline.js";
import { explainConnectionError } from "../support/tls/explain.js";
import { type Material, tlsOptionsOf } from "../support/tls/material.js";
import { type Endpoint, spellEndpoint } from "./endpoint.js";
import { observe } from "./observe.js";
import { callUnary, cameFromServer } from "./unary-client.js";

/** What a call gets when it crosses the server's GOAWAY, or meets a connection that was reset. */
const WORTH_ONE_RETRY = new Set([Code.Internal, Code.Canceled, Code.Aborted, Code.Unavailable, Code.Unknown]);

export interface ChannelOptions {
  readonly endpoint: Endpoint;
  readonly material: () => Material;
  readonly minVersion: "TLSv1.2" | "TLSv1.3";
  readonly metrics?: Metrics | undefined;
}

/** gRPC calls to one endpoint, over one connection that is replaced when it goes silent or certificates change. */
export interface Channel {
  call<I extends DescMessage, O extends DescMessage>(
    method: DescMethodUnary<I, O>,
    request: MessageInitShape<I>,
    deadline: Deadline,
  ): Promise<MessageShape<O>>;
  close(): void;
}

export class CallFailed extends Error {
  readonly code: Code;

  constructor(code: Code, message: string) {
    super(message);
    this.code = code;
  }
}

interface Connection {
  readonly material: Material;
  readonly sessions: Http2SessionManager;
  calls: number;
  answeredAt: number;
}

function describe(error: ConnectError, allowedMs: number): string {
  if (error.code === Code.DeadlineExceeded) return `no answer in ${Math.round(allowedMs)} ms`;
  if (cameFromServer(error)) return plain(error.rawMessage || Code[error.code], 512);
  const cause = explainConnectionError(error);
  return cause ?? `the connection failed, or it does not accept our certificate (${plain(error.rawMessage, 128)})`;
}

export function createChannel({ endpoint, material, minVersion, metrics }: ChannelOptions): Channel {
  const baseUrl = `https://${spellEndpoint(endpoint)}`;
  let current: Connection | undefined;

  function retire(connection: Connection | undefined): void {
    if (current === connection) current = undefined;
    if (connection?.calls === 0) connection.sessions.abort();
  }

  function connect(): Connection {
    if (current?.material === material()) return current;
    retire(current);
    const sessions = new Http2SessionManager(baseUrl, {}, { ...tlsOptionsOf(material()), minVersion });
    current = { material: material(), sessions, calls: 0, answeredAt: 0 };
    return current;
  }

  const send: Channel["call"] = async (method, request, deadline) => {
    const connection = connect();
    const began = performance.now();
    connection.calls++;
    try {
      const message = await callUnary(connection.sessions, method, request, deadline);
      connection.answeredAt = performance.now();
      return message;
    } catch (thrown) {
      const error = ConnectError.from(thrown);
      if (cameFromServer(error)) throw error;
      const late = error.code === Code.DeadlineExceeded || deadline.signal.aborted;
      // grpc-go hangs up on frequent pings, so silence for a whole call is the sign of a dead connection.
      if (current === connection && (!late || connection.answeredAt < began)) current = undefined;
      throw late ? new ConnectError("deadline exceeded", Code.DeadlineExceeded) : error;
    } finally {
      connection.calls--;
      if (current !== connection) retire(connection);
    }
  };

  return {
    async call(method, request, deadline) {
      const allowedMs = deadline.remaining();
      try {
        return await observe(metrics, "client", method, () =>
          send(method, request, deadline).catch((error: ConnectError) => {
            if (cameFromServer(error) || !WORTH_ONE_RETRY.has(error.code)) throw error;
            return send(method, request, deadline);
          }),
        );
      } catch (thrown) {
        const error = ConnectError.from(thrown);
        throw new CallFailed(error.code, describe(error, allowedMs));
      }
    },
    close: () => retire(current),
  };
}
