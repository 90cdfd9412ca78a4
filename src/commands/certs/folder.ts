import { existsSync, mkdirSync, readdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import type { V1Secret } from "@kubernetes/client-node";
import { messageOf } from "../../support/errors.js";
import { readBytes } from "../../support/tls/material.js";
import { decodeText } from "../../support/tls/pem.js";
import { readYaml } from "../../support/yaml.js";
import type { Format } from "./flags.js";

export const KEY_FILES = ["ca.crt", "tls.crt", "tls.key"] as const;

/** Empty for a probe. */
export type Role = "controller" | "webhook" | "";

/** Where one certificate of a cluster or a probe is kept. */
export interface Place {
  readonly member: string;
  readonly role: Role;
  readonly format: Format;
}

/** A certificate, its key and the CAs that it trusts, by the names that a Secret gives them. */
export type Keys = Readonly<Record<(typeof KEY_FILES)[number], Buffer>>;

/** A file to write. One that holds a key is never overwritten. */
export interface Output {
  readonly path: string;
  readonly content: string | Buffer;
  readonly isSecret: boolean;
}

export interface StoredValues {
  readonly controller?: { readonly remoteEndpoints?: readonly string[] };
  readonly webhook?: { readonly tls?: { readonly cert?: { readonly caBundle?: string } } };
}

export function documentsIn<T>(path: string): (T | null)[] {
  if (!existsSync(path)) return [];
  try {
    return readYaml(decodeText(readBytes(path))) as T[];
  } catch (error) {
    throw new Error(`${path} is not YAML: ${messageOf(error).split("\n")[0]}`);
  }
}

function keysFrom(read: (file: string) => Buffer): Keys {
  return Object.fromEntries(KEY_FILES.map((file) => [file, read(file)])) as Keys;
}

function keysInDirectory(directory: string): Keys | undefined {
  if (!existsSync(join(directory, "tls.key"))) return undefined;
  return keysFrom((file) => readBytes(join(directory, file)));
}

function keysInManifest(manifest: string, secret: string): Keys | undefined {
  const data = documentsIn<V1Secret>(manifest).find((each) => each?.metadata?.name === secret)?.data;
  return data && keysFrom((file) => Buffer.from(data[file] ?? "", "base64"));
}

export const manifestOf = (out: string, member: string): string => join(out, member, "secrets.yaml");
export const secretNameOf = ({ member, role }: Place): string => (role ? `x-pdb-${role}-tls` : `${member}-tls`);

/** Those in the other format will do too, so that a change of format issues nothing new. */
export function storedKeys(out: string, place: Place): Keys | undefined {
  const asFiles = keysInDirectory(join(out, place.member, place.role));
  const asSecret = keysInManifest(manifestOf(out, place.member), secretNameOf(place));
  return place.format === "files" ? (asFiles ?? asSecret) : (asSecret ?? asFiles);
}

export function storedValues(out: string, cluster: string): StoredValues | undefined {
  return documentsIn<StoredValues>(join(out, cluster, "values.yaml"))[0] ?? undefined;
}

/** The folder is the only record of the fleet: each cluster that an earlier run wrote has a directory in it. */
export function storedClusters(out: string): string[] {
  const signs = ["cluster.yaml", "values.yaml", "controller/tls.key"];
  return (existsSync(out) ? readdirSync(out) : [])
    .filter((name) => !name.includes(".") && signs.some((file) => existsSync(join(out, name, file))))
    .sort();
}

function writeOutput({ path, content, isSecret }: Output, suffix: string, say: (line: string) => void): void {
  const old = existsSync(path) ? readBytes(path) : undefined;
  if (old?.equals(Buffer.from(content))) return;
  mkdirSync(dirname(path), { recursive: true });
  const keepsOld = old !== undefined && isSecret;
  if (keepsOld) renameSync(path, path + suffix);
  writeFileSync(path, content, {
    flag: isSecret ? "wx" : "w",
    mode: path.endsWith(".crt") || !isSecret ? 0o644 : 0o600,
  });
  say(`wrote ${path}${keepsOld ? ` (the old one now ends in ${suffix})` : ""}`);
}

/** Writes what differs, and says what it did. A file that is replaced is kept beside the new one if it is secret. */
export function writeOutputs(outputs: readonly Output[], say: (line: string) => void): void {
  const suffix = `.old-${Date.now()}`;
  for (const output of outputs) writeOutput(output, suffix, say);
}
