// Releases 0.1.0 and 0.2.0 wrote no record of a cluster. This works one out from the files that they did write.
import { existsSync } from "node:fs";
import { isIP } from "node:net";
import { join } from "node:path";
import { type Endpoint, parseEndpoint } from "../../rpc/endpoint.js";
import { namesOf } from "../../support/tls/material.js";
import { parseCertificates } from "../../support/tls/pem.js";
import type { Format } from "./flags.js";
import { manifestOf, type Role, storedClusters, storedKeys, storedValues } from "./folder.js";
import type { ClusterRecord, Service } from "./record.js";

/** Its alternative names in their order, and then its common name. Empty if it is no longer in the folder. */
function namesIn(out: string, member: string, role: Role, format: Format): string[] {
  const keys = storedKeys(out, { member, role, format });
  return keys ? namesOf(parseCertificates(keys["tls.crt"], `the ${role} certificate of ${member}`)[0]) : [];
}

/** A cluster's address is the one that the others list and it does not, if that is exactly one. */
function addressOf(out: string, name: string): Endpoint | undefined {
  const peersOf = (cluster: string): readonly string[] | undefined =>
    storedValues(out, cluster)?.controller?.remoteEndpoints;
  const own = peersOf(name);
  const listed = new Set(storedClusters(out).flatMap((cluster) => peersOf(cluster) ?? []));
  const [address, another] = own ? listed.difference(new Set(own)) : [];
  return address && !another ? parseEndpoint(address) : undefined;
}

function endpointsOf(out: string, name: string, format: Format): Endpoint[] {
  const address = addressOf(out, name);
  if (!address) return [];
  const hosts = namesIn(out, name, "controller", format).slice(0, -1);
  const others = hosts.filter((host) => host !== address.host);
  return [address, ...others.map((host) => parseEndpoint(isIP(host) === 6 ? `[${host}]` : host))];
}

function serviceOf(out: string, cluster: string, format: Format): Service | undefined {
  const [first = ""] = namesIn(out, cluster, "webhook", format);
  const [, name, namespace] = /^([^.]+)\.([^.]+)\.svc$/.exec(first) ?? [];
  return name && namespace ? { name, namespace } : undefined;
}

export function inferRecord(out: string, name: string): ClusterRecord {
  // Secrets are often deleted once they are applied, and files are not.
  const hasOnlyFiles = existsSync(join(out, name, "controller")) && !existsSync(manifestOf(out, name));
  const format = hasOnlyFiles ? "files" : "secrets";
  return { name, endpoints: endpointsOf(out, name, format), format, service: serviceOf(out, name, format) };
}
