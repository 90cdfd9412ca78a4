import { quoted } from "../../core/model/text.js";
import { readBytes } from "../../support/tls/material.js";
import { decodeText } from "../../support/tls/pem.js";
import { UsageError, type Values } from "../shared/parse-flags.js";
import type { PROBE_FLAGS } from "./flags.js";

/** Reads the files anew, so they can be replaced at any time. It throws if one is unusable. */
export type ReadHeaders = () => Record<string, string>;

interface Header {
  readonly name: string;
  read(): string;
}

/** The error never quotes the file, since it reaches whoever tried to evict the pod. */
function valueIn(path: string, shape: RegExp, wanted: string): string {
  const value = decodeText(readBytes(path)).trim();
  if (!shape.test(value)) throw new Error(`${path} does not hold ${wanted}`);
  return value;
}

function bearerHeader(path: string): Header {
  return { name: "authorization", read: () => `Bearer ${valueIn(path, /^[!-~]+$/, "one token")}` };
}

function basicHeader(username: string, path: string): Header {
  if (!username || !path) throw new UsageError("--username and --password-file go together");
  if (username.includes(":")) throw new UsageError("--username cannot hold a colon");
  const password = (): string => valueIn(path, /^.+$/, "a password on one line");
  return { name: "authorization", read: () => `Basic ${Buffer.from(`${username}:${password()}`).toString("base64")}` };
}

function namedHeader(text: string): Header {
  const [, name, path] = /^([-\w]+)=(.+)$/.exec(text) ?? [];
  if (!name || !path) throw new UsageError(`--header-file: ${quoted(text)} is not NAME=FILE`);
  return { name: name.toLowerCase(), read: () => valueIn(path, /^[ -~]+$/, "one line of ASCII") };
}

export function headersFrom(flags: Values<typeof PROBE_FLAGS>): ReadHeaders {
  const { "bearer-token-file": tokenFile, "password-file": passwordFile, username } = flags;
  const headers = flags["header-file"].map(namedHeader);
  if (tokenFile) headers.push(bearerHeader(tokenFile));
  if (username || passwordFile) headers.push(basicHeader(username, passwordFile));
  for (const [name, { length }] of Map.groupBy(headers, (header) => header.name)) {
    if (length > 1) throw new UsageError(`${length} flags set the header ${name}; give only one of them`);
  }
  return () => Object.fromEntries(headers.map(({ name, read }) => [name, read()]));
}
