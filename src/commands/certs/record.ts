// What the folder remembers of each cluster, so that a later run needs none of an earlier one's flags.
import { existsSync } from "node:fs";
import { join } from "node:path";
import * as v from "valibot";
import { isNamespace } from "../../core/model/text.js";
import { type Endpoint, formatEndpoint, parseEndpoint } from "../../rpc/endpoint.js";
import { writeYaml } from "../../support/yaml.js";
import { FORMATS, type Format } from "./flags.js";
import { documentsIn, type Output } from "./folder.js";

const FORMAT_VERSION = 1;

/** The webhook's Service. The API server accepts only a certificate for this name. */
export interface Service {
  readonly name: string;
  readonly namespace: string;
}

export interface ClusterRecord {
  readonly name: string;
  /** The first is the one that is dialled. Empty if the folder does not tell. */
  readonly endpoints: readonly Endpoint[];
  readonly format: Format;
  /** Undefined if the folder does not tell. */
  readonly service: Service | undefined;
}

function isEndpoint(text: string): boolean {
  try {
    return Boolean(parseEndpoint(text));
  } catch {
    return false;
  }
}

const label = v.pipe(v.string(), v.check(isNamespace));
const recordSchema = v.object({
  addresses: v.array(v.pipe(v.string(), v.check(isEndpoint))),
  format: v.picklist(FORMATS),
  service: v.optional(v.object({ name: label, namespace: label })),
});

const pathOf = (out: string, name: string): string => join(out, name, "cluster.yaml");

/** Undefined for a cluster that only release 0.2.0 or 0.1.0 has written. */
export function readRecord(out: string, name: string): ClusterRecord | undefined {
  const path = pathOf(out, name);
  if (!existsSync(path)) return undefined;
  const [document] = documentsIn<{ formatVersion?: unknown }>(path);
  if (typeof document?.formatVersion === "number" && document.formatVersion > FORMAT_VERSION)
    throw new Error(`${path} has format ${document.formatVersion}, which only a later release of x-pdb can read`);
  const parsed = v.safeParse(recordSchema, document);
  if (!parsed.success) {
    const field = v.getDotPath(parsed.issues[0]) ?? "its content";
    throw new Error(
      `${path} is damaged: ${field} is wrong. Correct it, or delete the file to have it worked out again`,
    );
  }
  const { addresses, format, service } = parsed.output;
  return { name, endpoints: addresses.map(parseEndpoint), format, service };
}

export function recordOutput(out: string, { name, endpoints, format, service }: ClusterRecord): Output {
  const record = {
    formatVersion: FORMAT_VERSION,
    addresses: endpoints.map(formatEndpoint),
    format,
    ...(service && { service }),
  };
  const content = `# Written by x-pdb certs, which reads it on each later run.\n${writeYaml(record)}`;
  return { path: pathOf(out, name), content, isSecret: false };
}
