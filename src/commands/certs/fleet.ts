// Joins what a run names with what the folder remembers. A flag that is left out changes nothing.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { formatEndpoint } from "../../rpc/endpoint.js";
import { UsageError } from "../shared/parse-flags.js";
import type { Format } from "./flags.js";
import { manifestOf, storedClusters } from "./folder.js";
import type { Member } from "./members.js";
import { inferRecord } from "./older-folder.js";
import { type ClusterRecord, readRecord, type Service } from "./record.js";

export const CHART_SERVICE: Service = { name: "x-pdb", namespace: "x-pdb" };

/** What the command line says. Whatever it leaves out is empty. */
export interface Request {
  readonly clusters: readonly Member[];
  readonly probes: readonly Member[];
  readonly format: Format | "";
  readonly service: Service;
}

export interface Cluster extends ClusterRecord {
  readonly service: Service;
}

export interface Probe extends Member {
  readonly format: Format;
}

export interface Fleet {
  /** Those whose certificates this run provides. */
  readonly clusters: readonly Cluster[];
  readonly probes: readonly Probe[];
  /** The folder's other clusters. */
  readonly others: readonly ClusterRecord[];
}

export const addressOf = ({ endpoints }: Member): string[] => endpoints.slice(0, 1).map(formatEndpoint);

function usualFormat(stored: readonly ClusterRecord[]): Format {
  return stored.some(({ format }) => format === "secrets") ? "secrets" : "files";
}

/** A certificate for the wrong Service stops every delete in its cluster, so this never guesses between two. */
function serviceFor(name: string, given: Service, stored: readonly ClusterRecord[]): Service {
  const own = stored.find((record) => record.name === name);
  const known = (own?.service ? [own] : stored).flatMap(({ service }) => service ?? []);

  function choose(part: keyof Service, flag: string): string {
    if (given[part]) return given[part];
    const values = [...new Set(known.map((service) => service[part]))];
    if (values.length > 1)
      throw new Error(`the other clusters have ${flag} ${values.join(" and ")}. Give ${flag} for cluster ${name}`);
    if (own && !own.service) {
      throw new Error(
        `the webhook's certificate of cluster ${name} is gone from the folder, and its names with it. Give --service and --namespace once, as the chart is installed there. The usual ones are both x-pdb`,
      );
    }
    return values[0] ?? CHART_SERVICE[part];
  }
  return { name: choose("name", "--service"), namespace: choose("namespace", "--namespace") };
}

function clusterFor(member: Member, request: Request, stored: readonly ClusterRecord[]): Cluster {
  const { name } = member;
  const own = stored.find((record) => record.name === name);
  const endpoints = member.endpoints.length > 0 ? member.endpoints : (own?.endpoints ?? []);
  if (endpoints.length === 0)
    throw new UsageError(`the folder has no address for ${name}. Give --cluster ${name}=HOST`);
  const format = request.format || (own?.format ?? usualFormat(stored));
  return { name, endpoints, format, service: serviceFor(name, request.service, stored) };
}

function probeFor(out: string, probe: Member, request: Request, stored: readonly ClusterRecord[]): Probe {
  const { name } = probe;
  if (probe.endpoints.length === 0) throw new UsageError(`--probe: give ${name}=HOST`);
  if (stored.some((cluster) => cluster.name === name))
    throw new Error(`${name} is a cluster in ${out}; give the probe another name`);
  if (request.format) return { ...probe, format: request.format };
  if (existsSync(manifestOf(out, name))) return { ...probe, format: "secrets" };
  return { ...probe, format: existsSync(join(out, name, "tls.key")) ? "files" : usualFormat(stored) };
}

/** A request that names nobody is for every cluster in the folder. */
export function resolveFleet(out: string, request: Request): Fleet {
  const stored = storedClusters(out).map((name) => readRecord(out, name) ?? inferRecord(out, name));
  const named = request.clusters.length + request.probes.length > 0 ? request.clusters : stored;
  return {
    clusters: named.map((member) => clusterFor(member, request, stored)),
    probes: request.probes.map((probe) => probeFor(out, probe, request, stored)),
    others: stored.filter(({ name }) => !named.some((member) => member.name === name)),
  };
}
