/** How much a message would grow to if it were parsed. */
export interface Size {
  readonly depth: number;
  readonly values: number;
}

/** Measures JSON without building it, since a few megabytes of `{},` parse into hundreds. It stops past either limit. */
export function measureJson(bytes: Uint8Array, limit: Size): Size {
  let [open, depth, values] = [0, 0, 0];
  for (let at = 0; at < bytes.length && depth <= limit.depth && values <= limit.values; at++) {
    const byte = bytes[at];
    if (byte === 0x22) {
      for (at++; at < bytes.length && bytes[at] !== 0x22; at++) if (bytes[at] === 0x5c) at++;
    } else if (byte === 0x7b || byte === 0x5b) {
      depth = Math.max(depth, ++open);
      values++;
    } else if (byte === 0x7d || byte === 0x5d) open--;
    else if (byte === 0x2c) values++;
  }
  return { depth, values };
}
