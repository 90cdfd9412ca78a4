/** How much a message would grow to if it were parsed. */
export interface Size {
  readonly depth: number;
  readonly values: number;
}

/** The index of the quote that closes the string which opens at `start`. */
function endOfString(bytes: Uint8Array, start: number): number {
  let at = start + 1;
  while (at < bytes.length && bytes[at] !== 0x22) at += bytes[at] === 0x5c ? 2 : 1;
  return at;
}

/** Measures JSON without building it, since a few megabytes of `{},` parse into hundreds. It stops past either limit. */
export function measureJson(bytes: Uint8Array, limit: Size): Size {
  let open = 0;
  let depth = 0;
  let values = 0;
  for (let at = 0; at < bytes.length && depth <= limit.depth && values <= limit.values; at++) {
    const byte = bytes[at];
    if (byte === 0x22) at = endOfString(bytes, at);
    else if (byte === 0x7b || byte === 0x5b) {
      depth = Math.max(depth, ++open);
      values++;
    } else if (byte === 0x7d || byte === 0x5d) open--;
    else if (byte === 0x2c) values++;
  }
  return { depth, values };
}
