import { existsSync } from "node:fs";
import { join } from "node:path";
import { writeYaml } from "../../support/yaml.js";
import { addressOf, CHART_SERVICE } from "./fleet.js";
import type { Output } from "./folder.js";
import type { Member } from "./members.js";
import type { ClusterRecord } from "./record.js";

/** The common name in a cluster's certificate for its peers. */
export const peerName = ({ name }: Member): string => `x-pdb.${name}`.slice(0, 64);

const pathOf = (out: string, { name }: Member): string => join(out, name, "values.yaml");

function valuesOf(cluster: ClusterRecord, fleet: readonly ClusterRecord[], bundle: string): object {
  const tls = (cert: object): object => ({ certManager: { enabled: false }, cert: { enabled: true, ...cert } });
  const remoteEndpoints = fleet.filter((other) => other !== cluster).flatMap(addressOf);
  const nameOverride = cluster.service?.name ?? CHART_SERVICE.name;
  return {
    controller: { clusterID: cluster.name, remoteEndpoints, allowedPeers: fleet.map(peerName), tls: tls({}) },
    webhook: { tls: tls({ caBundle: btoa(bundle) }) },
    // So that the Service has the name in the certificate, whatever the release is called.
    ...(nameOverride !== CHART_SERVICE.name && { service: { webhook: { nameOverride } } }),
  };
}

function checkAddresses(out: string, fleet: readonly Member[]): void {
  const unknown = fleet.find(({ endpoints }) => endpoints.length === 0)?.name;
  if (unknown) {
    throw new Error(
      `${out} holds cluster ${unknown}, but not its address. Add --cluster ${unknown}=HOST, or move ${join(out, unknown)} away if it has left the fleet`,
    );
  }
  for (const [address, { length }] of Map.groupBy(fleet, (cluster) => addressOf(cluster).join()))
    if (length > 1) throw new Error(`${length} clusters have the address ${address}`);
}

/** Once a folder has values, every run rewrites all of them, whatever its format. Otherwise some would miss a peer. */
export function valuesOutputs(out: string, fleet: readonly ClusterRecord[], bundle: string): Output[] {
  if (!fleet.some((cluster) => cluster.format === "secrets" || existsSync(pathOf(out, cluster)))) return [];
  checkAddresses(out, fleet);
  return fleet.map((cluster) => ({
    path: pathOf(out, cluster),
    content: `# Written by x-pdb certs, and again on each run. Keep your own values in another file.\n${writeYaml(valuesOf(cluster, fleet, bundle))}`,
    isSecret: false,
  }));
}
