import { createReadStream, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { explainReadError } from "../../support/tls/material.js";
import { decodeText } from "../../support/tls/pem.js";
import { MAX_FILE_BYTES } from "./limits.js";

export interface Input {
  /** "-" for standard input. */
  readonly path: string;
  /** It was only found in a folder, and may be for any other program. */
  readonly isFound: boolean;
}

/** Links to folders are not followed, so there can be no circle. */
function filesBelow(folder: string): string[] {
  const entries = readdirSync(folder, { withFileTypes: true }).sort((a, b) => (a.name < b.name ? -1 : 1));
  return entries.flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.name.startsWith(".") || entry.name === "node_modules") return [];
    if (entry.isDirectory()) return filesBelow(path);
    return /\.(ya?ml|json)$/i.test(entry.name) && (entry.isFile() || entry.isSymbolicLink()) ? path : [];
  });
}

export function findInputs(paths: readonly string[]): Input[] {
  const inputs = paths.flatMap((path): Input[] => {
    const isFolder = path !== "-" && statSync(path, { throwIfNoEntry: false })?.isDirectory();
    return isFolder ? filesBelow(path).map((file) => ({ path: file, isFound: true })) : [{ path, isFound: false }];
  });
  return [...new Map(inputs.map((input) => [input.path, input])).values()];
}

/** It stops at the limit, so that a pipe or a device with no end does not fill the memory. */
export async function readText({ path }: Input): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
      size += chunk.length;
      if (size > MAX_FILE_BYTES) break;
      chunks.push(chunk);
    }
  } catch (error) {
    throw new Error(`cannot be read: ${explainReadError(error)}`);
  }
  if (size > MAX_FILE_BYTES) throw new Error(`is larger than ${MAX_FILE_BYTES / 1024 / 1024} MiB`);
  if (size === 0 && path === "-") throw new Error("is empty, so whatever was to write it has probably failed");
  return decodeText(Buffer.concat(chunks));
}
