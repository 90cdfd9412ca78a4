import type { Readable } from "node:stream";
import { RefusalError } from "../core/model/verdict.js";
import { noteLargeInput } from "../support/time/garbage.js";

export const MAX_BODY_BYTES = 8 * 1024 * 1024;
export const MAX_BUFFERED_BYTES = 24 * 1024 * 1024;
const SMALL_BYTES = 64 * 1024;
const READ_MS = 10_000;

export class BodyTooLarge extends RefusalError {
  constructor() {
    super("InvalidRequest", `the review is larger than ${MAX_BODY_BYTES / 1024 / 1024} MiB`);
  }
}

function excessOf(ownBytes: number, allBytes: number): Error | undefined {
  if (ownBytes > MAX_BODY_BYTES) return new BodyTooLarge();
  // Small reviews always get through, so a flood of large ones cannot stop the cluster's deletes.
  if (allBytes <= MAX_BUFFERED_BYTES || ownBytes <= SMALL_BYTES) return undefined;
  return new RefusalError("Overloaded", "too many large reviews are arriving at once");
}

/** Reads request bodies within one allowance for them all, so that memory stays flat under a flood. */
export function createBodyReader(): (stream: Readable, declaredBytes: number) => Promise<Buffer> {
  let buffered = 0;
  return (stream, declaredBytes) =>
    new Promise((resolve, reject) => {
      let chunks: Buffer[] = [];
      let size = 0;
      let open = true;
      const finish = (error?: Error): void => {
        if (!open) return;
        open = false;
        clearTimeout(timer);
        buffered -= size;
        if (error) reject(error);
        else resolve(chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks));
        chunks = [];
      };
      const timer = setTimeout(
        () => finish(new RefusalError("InvalidRequest", "the review did not arrive in 10 s")),
        READ_MS,
      );
      if (declaredBytes > MAX_BODY_BYTES) return finish(new BodyTooLarge());
      stream.on("data", (chunk: Buffer) => {
        if (size > SMALL_BYTES || !open) noteLargeInput(chunk.length);
        if (!open) return;
        chunks.push(chunk);
        size += chunk.length;
        buffered += chunk.length;
        const excess = excessOf(size, buffered);
        if (excess) finish(excess);
      });
      stream.on("end", () => finish());
      stream.on("error", () => finish(new RefusalError("InvalidRequest", "the review was cut short")));
    });
}
