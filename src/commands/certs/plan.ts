// Decides every file before any is written, so that a run either leaves a fleet that connects or changes nothing.
import { isIP } from "node:net";
import { join } from "node:path";
import { dump } from "js-yaml";
import { spellEndpoint } from "../../rpc/endpoint.js";
import { isIssuedBy, type Material, mutualPathsIn, parseMaterial } from "../../support/tls/material.js";
import { parseCertificates } from "../../support/tls/pem.js";
import { type Authority, openAuthority } from "./authority.js";
import { KEY_FILES, type Keys, keysInDirectory, keysInManifest, type Output, storedValues } from "./folder.js";
import { earlierClusters, type Member } from "./members.js";

export interface Options {
  readonly out: string;
  readonly format: "files" | "secrets";
  readonly namespace: string;
  readonly service: string;
  readonly days: number;
  readonly renew: boolean;
}

/** One certificate that a member needs. */
interface Wanted {
  readonly member: string;
  /** Empty for a probe. */
  readonly role: "controller" | "webhook" | "";
  readonly secret: string;
  readonly commonName: string;
  readonly hosts: readonly string[];
}

interface Provided extends Wanted {
  readonly keys: Keys;
  readonly isNew: boolean;
}

const peerName = ({ name }: Member): string => `x-pdb.${name}`.slice(0, 64);
const hostsOf = ({ endpoints }: Member): string[] => endpoints.map(({ host }) => host);
const addressOf = ({ endpoints }: Member): string[] => endpoints.slice(0, 1).map(spellEndpoint);
const manifestOf = (out: string, member: string): string => join(out, member, "secrets.yaml");

function wantedByCluster(cluster: Member, options: Options): Wanted[] {
  const [member, hosts] = [cluster.name, hostsOf(cluster)];
  const service = `${options.service}.${options.namespace}.svc`;
  const webhookHosts = [service, `${service}.cluster.local`, ...hosts];
  return [
    { member, role: "controller", secret: "x-pdb-controller-tls", commonName: peerName(cluster), hosts },
    { member, role: "webhook", secret: "x-pdb-webhook-tls", commonName: service, hosts: webhookHosts },
  ];
}

function wantedByProbe(probe: Member): Wanted {
  const { name } = probe;
  return { member: name, role: "", secret: `${name}-tls`, commonName: `probe.${name}`, hosts: hostsOf(probe) };
}

function storedKeys({ member, role, secret }: Wanted, { out, format }: Options): Keys | undefined {
  const asFiles = keysInDirectory(join(out, member, role));
  const asSecret = keysInManifest(manifestOf(out, member), secret);
  return format === "files" ? (asFiles ?? asSecret) : (asSecret ?? asFiles);
}

function stillServes(keys: Keys, { member, hosts }: Wanted): boolean {
  const [leaf] = parseCertificates(keys["tls.crt"], `the certificate of ${member}`);
  const covers = (host: string): unknown => (isIP(host) ? leaf?.checkIP(host) : leaf?.checkHost(host));
  return leaf !== undefined && leaf.validToDate.getTime() > Date.now() && hosts.every(covers);
}

async function provide(wanted: Wanted, options: Options, authority: Authority): Promise<Provided> {
  const keys = storedKeys(wanted, options);
  if (keys && !options.renew && stillServes(keys, wanted)) return { ...wanted, keys, isNew: false };
  return { ...wanted, keys: await authority.issue(wanted.commonName, wanted.hosts, options.days), isNew: true };
}

/** An earlier cluster's certificate for its peers, if it is still in the folder. It is only checked. */
function earlierKeys(cluster: Member, options: Options): Provided[] {
  return wantedByCluster(cluster, options).flatMap((wanted) => {
    const keys = wanted.role === "controller" ? storedKeys(wanted, options) : undefined;
    if (keys && !stillServes(keys, wanted))
      throw new Error(
        `the certificate of ${cluster.name} has expired, or is for another address; name it in a --cluster too`,
      );
    return keys ? { ...wanted, keys, isNew: false } : [];
  });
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

function keyOutputs(provided: readonly Provided[], { out, format, namespace }: Options): Output[] {
  if (format === "files") {
    return provided.flatMap(({ member, role, keys }) =>
      KEY_FILES.map((file) => ({ path: join(out, member, role, file), content: keys[file], isSecret: true })),
    );
  }
  const secretOf = ({ secret: name, role, keys }: Provided): string => {
    const data = Object.fromEntries(KEY_FILES.map((file) => [file, keys[file].toString("base64")]));
    const metadata = { name, ...(role && { namespace }) };
    return dump({ apiVersion: "v1", kind: "Secret", metadata, type: "kubernetes.io/tls", data }, { lineWidth: -1 });
  };
  return [...Map.groupBy(provided, ({ member }) => member)].map(([member, own]) => ({
    path: manifestOf(out, member),
    content: own.map(secretOf).join("---\n"),
    isSecret: true,
  }));
}

function chartValues(cluster: Member, fleet: readonly Member[], { out }: Options, bundle: string): Output {
  const tls = (cert: object): object => ({ certManager: { enabled: false }, cert: { enabled: true, ...cert } });
  const remoteEndpoints = fleet.filter((other) => other !== cluster).flatMap(addressOf);
  const values = {
    controller: { clusterID: cluster.name, remoteEndpoints, allowedPeers: fleet.map(peerName), tls: tls({}) },
    webhook: { tls: tls({ caBundle: btoa(bundle) }) },
  };
  const content = `# Written by x-pdb certs, and again on each run. Keep your own values in another file.\n${dump(values, { lineWidth: -1 })}`;
  return { path: join(out, cluster.name, "values.yaml"), content, isSecret: false };
}

function checkAddresses(fleet: readonly Member[], { out, format }: Options): void {
  if (format === "files") return;
  const unknown = fleet.find(({ endpoints }) => endpoints.length === 0)?.name;
  if (unknown) {
    throw new Error(
      `${out} holds cluster ${unknown}, but not its address. Add --cluster ${unknown}=HOST, or move ${join(out, unknown)} away if it has left the fleet`,
    );
  }
  for (const [address, { length }] of Map.groupBy(fleet, (cluster) => addressOf(cluster).join()))
    if (length > 1) throw new Error(`${length} clusters have the address ${address}`);
}

export async function planFiles(
  clusters: readonly Member[],
  probes: readonly Member[],
  options: Options,
): Promise<{ outputs: Output[]; kept: string[] }> {
  const authority = await openAuthority(options.out, options.days);
  const earlier = earlierClusters(options.out, clusters);
  const taken = probes.find(({ name }) => earlier.some((cluster) => cluster.name === name));
  if (taken) throw new Error(`${taken.name} is a cluster in ${options.out}; give the probe another name`);
  const fleet = clusters.length > 0 ? [...clusters, ...earlier].sort((a, b) => (a.name < b.name ? -1 : 1)) : [];
  checkAddresses(fleet, options);
  const wanted = [...clusters.flatMap((cluster) => wantedByCluster(cluster, options)), ...probes.map(wantedByProbe)];
  const provided = await Promise.all(wanted.map((each) => provide(each, options, authority)));
  const others = earlier.flatMap((cluster) => earlierKeys(cluster, options));
  checkTrust([...provided, ...others], earlier, options, authority.bundle);
  const withValues = options.format === "secrets" ? fleet : [];
  return {
    outputs: [
      ...authority.outputs,
      ...keyOutputs(provided, options),
      ...withValues.map((cluster) => chartValues(cluster, fleet, options, authority.bundle)),
    ],
    kept: provided.filter(({ isNew }) => !isNew).map(({ member, role }) => `the ${role || "probe"} key of ${member}`),
  };
}
