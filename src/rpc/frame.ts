import { Code, ConnectError } from "@connectrpc/connect";

/** A gRPC message starts with a flag for compression, and its length. */
export const ENVELOPE_BYTES = 5;

export function frame(message: Uint8Array): Buffer {
  const framed = Buffer.allocUnsafe(ENVELOPE_BYTES + message.length);
  framed.writeUInt8(0);
  framed.writeUInt32BE(message.length, 1);
  framed.set(message, ENVELOPE_BYTES);
  return framed;
}

/** Takes the whole body of a unary call or its answer. */
export function unframe(body: Buffer): Buffer {
  if (body.length >= ENVELOPE_BYTES && body[0] === 0 && body.readUInt32BE(1) === body.length - ENVELOPE_BYTES)
    return body.subarray(ENVELOPE_BYTES);
  throw new ConnectError("protocol error: not exactly one uncompressed message", Code.Internal);
}
