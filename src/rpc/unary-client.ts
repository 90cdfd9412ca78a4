// Connect's transport passes each message through a chain of async generators and Fetch headers, which took
// longer than the peer needs to answer. A unary gRPC call is one frame each way, so this sends it directly.
import { constants, type IncomingHttpHeaders } from "node:http2";
import {
  create,
  type DescMessage,
  type DescMethodUnary,
  fromBinary,
  type MessageInitShape,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Http2SessionManager } from "@connectrpc/connect-node";
import { type Deadline, unlessAborted } from "../support/time/deadline.js";
import { frame, unframe } from "./frame.js";

const MAX_RESPONSE_BYTES = 4 * 1024 * 1024;

/** Whether the server answered with this error. Any other is the connection's. */
export function cameFromServer(error: ConnectError): boolean {
  return error.metadata.has("grpc-status");
}

function serverError(status: string, encoded: string): ConnectError {
  const message = encoded.replace(/(%[0-9a-f]{2})+/gi, (bytes) =>
    Buffer.from(bytes.replaceAll("%", ""), "hex").toString(),
  );
  const code = /^\d+$/.test(status) && Number(status) in Code ? Number(status) : Code.Unknown;
  return new ConnectError(message, code, { "grpc-status": String(code) });
}

function bodyOf(headers: IncomingHttpHeaders, chunks: readonly Buffer[]): Buffer {
  const status = headers["grpc-status"];
  if (status === undefined) {
    const http = headers[":status"];
    throw new ConnectError(
      http && Number(http) !== 200 ? `HTTP ${http}` : "it ended the call with no status",
      Code.Unavailable,
    );
  }
  if (status !== "0") throw serverError(String(status), String(headers["grpc-message"] ?? ""));
  return unframe(chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks));
}

export async function callUnary<I extends DescMessage, O extends DescMessage>(
  sessions: Http2SessionManager,
  method: DescMethodUnary<I, O>,
  request: MessageInitShape<I>,
  { signal, remaining }: Deadline,
): Promise<MessageShape<O>> {
  const late = (): Error => new ConnectError("deadline exceeded", Code.DeadlineExceeded);
  const message = frame(toBinary(method.input, create(method.input, request)));
  const timeout = `${Math.min(99_999_999, Math.max(1, Math.ceil(remaining())))}m`;
  const headers = { "content-type": "application/grpc+proto", te: "trailers", "grpc-timeout": timeout };
  const answered = sessions.request("POST", `/${method.parent.typeName}/${method.name}`, headers, {}).then(
    (stream) =>
      new Promise<Buffer>((resolve, reject) => {
        const [received, chunks]: [IncomingHttpHeaders, Buffer[]] = [{}, []];
        let size = 0;
        const cancel = (): void => stream.close(constants.NGHTTP2_CANCEL);
        const settle = (): void => {
          signal.removeEventListener("abort", cancel);
          try {
            resolve(bodyOf(received, chunks));
          } catch (error) {
            reject(error);
          }
        };
        stream.on("error", (error) => reject(ConnectError.from(error, Code.Unavailable)));
        stream.on("response", (fields) => {
          Object.assign(received, fields);
          sessions.notifyResponseByteRead(stream);
        });
        stream.on("trailers", (fields) => Object.assign(received, fields));
        stream.on("data", (chunk: Buffer) => {
          chunks.push(chunk);
          size += chunk.length;
          if (size <= MAX_RESPONSE_BYTES) return;
          reject(new ConnectError("its answer is larger than 4 MiB", Code.ResourceExhausted));
          cancel();
        });
        stream.on("end", () => received["grpc-status"] !== undefined && settle()).on("close", settle);
        if (signal.aborted) return cancel();
        signal.addEventListener("abort", cancel);
        stream.end(message);
      }),
  );
  return fromBinary(method.output, await unlessAborted(answered, signal, late));
}
