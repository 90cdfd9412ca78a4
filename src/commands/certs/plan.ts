// Decides every file before any is written, so that a run either leaves a fleet that connects or changes nothing.
import { isIP } from "node:net";
import { join } from "node:path";
import { isIssuedBy, type Material, mutualPathsIn, parseMaterial } from "../../support/tls/material.js";
import { parseCertificates } from "../../support/tls/pem.js";
import { writeYaml } from "../../support/yaml.js";
import { type Authority, openAuthority } from "./authority.js";
import { peerName, valuesOutputs } from "./chart-values.js";
import type { Cluster, Fleet, Probe } from "./fleet.js";
import {
  KEY_FILES,
  type Keys,
  manifestOf,
  type Output,
  type Place,
  secretNameOf,
  storedKeys,
  storedValues,
} from "./folder.js";
import type { Member } from "./members.js";
import { type ClusterRecord, recordOutput } from "./record.js";

export interface Options {
  readonly out: string;
  readonly days: number;
  readonly renew: boolean;
}

/** One certificate that a member needs. */
interface Wanted extends Place {
  readonly commonName: string;
  readonly hosts: readonly string[];
  /** Of its Secret. A probe's names none. */
  readonly namespace?: string | undefined;
}

interface Provided extends Wanted {
  readonly keys: Keys;
  readonly isNew: boolean;
}

const hostsOf = ({ endpoints }: Member): string[] => endpoints.map(({ host }) => host);

function wantedForPeers(cluster: ClusterRecord): Wanted {
  const { name: member, format, service } = cluster;
  const hosts = hostsOf(cluster);
  return { member, role: "controller", format, commonName: peerName(cluster), hosts, namespace: service?.namespace };
}

function wantedForWebhook(cluster: Cluster): Wanted {
  const { name: member, format, service } = cluster;
  const commonName = `${service.name}.${service.namespace}.svc`;
  const hosts = [commonName, `${commonName}.cluster.local`, ...hostsOf(cluster)];
  return { member, role: "webhook", format, commonName, hosts, namespace: service.namespace };
}

function wantedByProbe(probe: Probe): Wanted {
  const { name, format } = probe;
  return { member: name, role: "", format, commonName: `probe.${name}`, hosts: hostsOf(probe) };
}

function stillServes(keys: Keys, { member, hosts }: Wanted): boolean {
  const [leaf] = parseCertificates(keys["tls.crt"], `the certificate of ${member}`);
  const covers = (host: string): unknown => (isIP(host) ? leaf?.checkIP(host) : leaf?.checkHost(host));
  return leaf !== undefined && leaf.validToDate.getTime() > Date.now() && hosts.every(covers);
}

async function provide(wanted: Wanted, options: Options, authority: Authority): Promise<Provided> {
  const keys = storedKeys(options.out, wanted);
  if (keys && !options.renew && stillServes(keys, wanted)) return { ...wanted, keys, isNew: false };
  return { ...wanted, keys: await authority.issue(wanted.commonName, wanted.hosts, options.days), isNew: true };
}

/** An earlier cluster's certificate for its peers, if it is still in the folder. It is only checked. */
function earlierKeys(cluster: ClusterRecord, { out }: Options): Provided[] {
  const wanted = wantedForPeers(cluster);
  const keys = storedKeys(out, wanted);
  if (keys && !stillServes(keys, wanted))
    throw new Error(
      `the certificate of ${cluster.name} has expired, or is for another address; name it in a --cluster too`,
    );
  return keys ? [{ ...wanted, keys, isNew: false }] : [];
}

function checkTrust(provided: readonly Provided[], earlier: readonly Member[], { out }: Options, bundle: string): void {
  const materialOf = ({ keys, member, role }: Provided): Material =>
    parseMaterial(
      { cert: keys["tls.crt"], key: keys["tls.key"], ca: keys["ca.crt"] },
      mutualPathsIn(join(out, member, role)),
    );
  const trusting = [
    { member: "ca.crt", authorities: parseCertificates(Buffer.from(bundle), "ca.crt") },
    ...provided.map((each) => ({ member: each.member, authorities: materialOf(each).authorities })),
    // Secrets are often deleted once they are applied. The values still say which CA they came from.
    ...earlier.flatMap(({ name }) => {
      const pem = storedValues(out, name)?.webhook?.tls?.cert?.caBundle;
      return pem
        ? { member: name, authorities: parseCertificates(Buffer.from(pem, "base64"), `${name}'s caBundle`) }
        : [];
    }),
  ];
  for (const each of provided) {
    const chain = parseCertificates(each.keys["tls.crt"], each.member);
    const stranger = trusting.find(({ authorities }) => !chain.some((link) => isIssuedBy(link, authorities)));
    if (stranger) {
      throw new Error(
        `${stranger.member} would not trust ${each.member}: their CAs differ. Put the fleet's CA back in ${out}, or name every cluster with --renew`,
      );
    }
  }
}

function secretOf(provided: Provided): string {
  const { namespace, keys } = provided;
  const data = Object.fromEntries(KEY_FILES.map((file) => [file, keys[file].toString("base64")]));
  const metadata = { name: secretNameOf(provided), ...(namespace && { namespace }) };
  return writeYaml({ apiVersion: "v1", kind: "Secret", metadata, type: "kubernetes.io/tls", data });
}

function keyOutputs(out: string, provided: readonly Provided[]): Output[] {
  const { files = [], secrets = [] } = Object.groupBy(provided, ({ format }) => format);
  return [
    ...files.flatMap(({ member, role, keys }) =>
      KEY_FILES.map((file) => ({ path: join(out, member, role, file), content: keys[file], isSecret: true })),
    ),
    ...[...Map.groupBy(secrets, ({ member }) => member)].map(([member, own]) => ({
      path: manifestOf(out, member),
      content: own.map(secretOf).join("---\n"),
      isSecret: true,
    })),
  ];
}

export async function planFiles(
  { clusters, probes, others }: Fleet,
  options: Options,
): Promise<{ outputs: Output[]; kept: string[] }> {
  const { out } = options;
  const authority = await openAuthority(out, options.days);
  // A run for probes alone leaves the clusters' files as they are.
  const all = clusters.length > 0 ? [...clusters, ...others].sort((a, b) => (a.name < b.name ? -1 : 1)) : [];
  const values = valuesOutputs(out, all, authority.bundle);
  const wanted = [
    ...clusters.flatMap((cluster) => [wantedForPeers(cluster), wantedForWebhook(cluster)]),
    ...probes.map(wantedByProbe),
  ];
  const provided = await Promise.all(wanted.map((each) => provide(each, options, authority)));
  const earlier = others.flatMap((cluster) => earlierKeys(cluster, options));
  checkTrust([...provided, ...earlier], others, options, authority.bundle);
  const records = all.map((cluster) => recordOutput(out, cluster));
  return {
    outputs: [...authority.outputs, ...keyOutputs(out, provided), ...values, ...records],
    kept: provided.filter(({ isNew }) => !isNew).map(({ member, role }) => `the ${role || "probe"} key of ${member}`),
  };
}
