import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Compression, UniversalHandler } from "@connectrpc/connect/protocol";
import { measureJson } from "../support/json-size.js";
import { noteLargeInput } from "../support/time/garbage.js";

export const MAX_REQUEST_BYTES = 1024 * 1024;
export const MAX_RECEIVING_BYTES = 16 * 1024 * 1024;
export const MAX_REQUEST_VALUES = 30_000;
/** A verdict's calls are smaller than this, and get through however many large ones arrive. */
const SMALL_BYTES = 8 * 1024;
/** What gRPC puts before a message. */
const ENVELOPE_BYTES = 5;

/** Counts the fields of a message without its schema. Whatever parses as a message is taken for one. */
function countFields(bytes: Uint8Array, limit: number, depth = 0): number {
  const reader = new BinaryReader(bytes);
  let fields = 0;
  try {
    for (; reader.pos < reader.len && fields <= limit; fields++) {
      const [number, type] = reader.tag();
      if (type === WireType.LengthDelimited && depth < 4)
        fields += countFields(reader.bytes(), limit - fields, depth + 1);
      else reader.skip(type, number);
    }
  } catch {
    // It is text, or it is damaged, and then the real parser stops here too and says why.
  }
  return fields;
}

function checkValues(message: Uint8Array): void {
  if (message.length <= SMALL_BYTES) return;
  const json = measureJson(message, { depth: Number.POSITIVE_INFINITY, values: MAX_REQUEST_VALUES });
  if (Math.max(json.values, countFields(message, MAX_REQUEST_VALUES)) <= MAX_REQUEST_VALUES) return;
  throw new ConnectError(`the call has more than ${MAX_REQUEST_VALUES} values`, Code.ResourceExhausted);
}

export function limitCompression(compression: Compression): Compression {
  return {
    ...compression,
    async decompress(bytes, maxBytes) {
      const message = await compression.decompress(bytes, maxBytes);
      checkValues(message);
      return message;
    },
  };
}

/** Refuses a unary call's body before Connect parses it, if it is too large alone or beside the others being answered. */
export class BodyLimiter {
  private heldBytes = 0;

  limit(handler: UniversalHandler): UniversalHandler {
    if (handler.method.methodKind !== "unary") return handler;
    const limited = async (request: Parameters<UniversalHandler>[0]): ReturnType<UniversalHandler> => {
      const call = { bytes: 0 };
      try {
        return await handler({ ...request, body: this.read(request.body as AsyncIterable<Uint8Array>, call) });
      } finally {
        this.heldBytes -= call.bytes;
      }
    };
    return Object.assign(limited, handler);
  }

  private async *read(body: AsyncIterable<Uint8Array>, call: { bytes: number }): AsyncIterable<Uint8Array> {
    const chunks: Uint8Array[] = [];
    for await (const chunk of body) {
      call.bytes += chunk.length;
      this.heldBytes += chunk.length;
      if (call.bytes > SMALL_BYTES) noteLargeInput(chunk.length);
      this.checkBytes(call.bytes);
      chunks.push(chunk);
    }
    const whole = Buffer.concat(chunks.splice(0));
    // No field has the number 0, so a message that starts so is in gRPC's envelope.
    checkValues(whole[0] === 0 ? whole.subarray(ENVELOPE_BYTES) : whole);
    yield whole;
  }

  private checkBytes(callBytes: number): void {
    if (callBytes > MAX_REQUEST_BYTES + ENVELOPE_BYTES) {
      throw new ConnectError("the call is larger than 1 MiB", Code.ResourceExhausted);
    }
    if (callBytes > SMALL_BYTES && this.heldBytes > MAX_RECEIVING_BYTES) {
      throw new ConnectError("too many large calls are arriving at once", Code.ResourceExhausted);
    }
  }
}
