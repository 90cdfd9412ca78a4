import { BinaryReader, WireType } from "@bufbuild/protobuf/wire";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Compression, UniversalHandler } from "@connectrpc/connect/protocol";
import { measureJson } from "../core/budget/size.js";
import { noteLargeInput } from "../support/time/garbage.js";
import { ENVELOPE_BYTES } from "./frame.js";

export const MAX_REQUEST_BYTES = 1024 * 1024;
export const MAX_RECEIVING_BYTES = 16 * 1024 * 1024;
export const MAX_REQUEST_VALUES = 30_000;
/** A verdict's calls are smaller than this, and get through however many large ones arrive. */
const SMALL_BYTES = 8 * 1024;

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

/** Holds one call's body. `add` and `whole` throw once it is past a limit. */
export interface Allowance {
  add(chunk: Uint8Array): void;
  whole(): Buffer;
  release(): void;
}

/** All the calls that are being answered share one limit on the bytes that they hold. */
export function createAllowances(): () => Allowance {
  let receiving = 0;
  return () => {
    let [chunks, size]: [Uint8Array[], number] = [[], 0];
    return {
      add(chunk) {
        [size, receiving] = [size + chunk.length, receiving + chunk.length];
        if (size > SMALL_BYTES) noteLargeInput(chunk.length);
        if (size > MAX_REQUEST_BYTES + ENVELOPE_BYTES)
          throw new ConnectError("the call is larger than 1 MiB", Code.ResourceExhausted);
        if (size > SMALL_BYTES && receiving > MAX_RECEIVING_BYTES)
          throw new ConnectError("too many large calls are arriving at once", Code.ResourceExhausted);
        chunks.push(chunk);
      },
      whole() {
        const whole = Buffer.concat(chunks.splice(0));
        // No field has the number 0, so a message that starts so is in gRPC's envelope.
        checkValues(whole[0] === 0 ? whole.subarray(ENVELOPE_BYTES) : whole);
        return whole;
      },
      release() {
        [receiving, chunks, size] = [receiving - size, [], 0];
      },
    };
  };
}

export function limitHandler(handler: UniversalHandler, newAllowance: () => Allowance): UniversalHandler {
  const limited = async (request: Parameters<UniversalHandler>[0]): ReturnType<UniversalHandler> => {
    const allowance = newAllowance();
    async function* checked(body: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
      for await (const chunk of body) allowance.add(chunk);
      yield allowance.whole();
    }
    return await handler({ ...request, body: checked(request.body as AsyncIterable<Uint8Array>) }).finally(
      allowance.release,
    );
  };
  return handler.method.methodKind === "unary" ? Object.assign(limited, handler) : handler;
}
