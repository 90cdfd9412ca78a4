import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { dump } from "js-yaml";
import { isNamespace, quoted } from "../budget/text.js";
import { messageOf } from "../budget/verdict.js";
import { type Parsed, refuseExtra, UsageError, type Values } from "../flags/parse.js";
import { type Endpoint, parseEndpoint, spellEndpoint } from "../rpc/endpoint.js";
import { issue, type KeyPair } from "../tls/issue.js";
import { parseMaterial, readMaterialBytes } from "../tls/material.js";
import type { CERTS_FLAGS } from "./flags.js";
import { print } from "./terminal.js";

type CertsFlags = Values<typeof CERTS_FLAGS>;

interface Member {
  readonly name: string;
  readonly endpoints: readonly Endpoint[];
}

function parseMembers(flag: string, texts: readonly string[]): Member[] {
  return texts
    .join(" ")
    .replace(/, +/g, ",")
    .split(" ")
    .filter(Boolean)
    .map((item) => {
      const [name = "", hosts] = item.split("=");
      if (!isNamespace(name) || !hosts)
        throw new UsageError(`--${flag}: ${quoted(item)} is not a lower-case NAME=HOST`);
      try {
        return { name, endpoints: hosts.split(",").map(parseEndpoint) };
      } catch (error) {
        throw new UsageError(`--${flag}: ${messageOf(error)}`);
      }
    });
}

/** Fails rather than replace a file. */
function writeNew(path: string, content: string, mode: number): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { flag: "wx", mode });
  print(`wrote ${path}`);
}

async function openAuthority({ out, days }: CertsFlags): Promise<KeyPair> {
  const paths = { cert: join(out, "ca.crt"), key: join(out, "ca.key"), ca: undefined };
  if (existsSync(paths.cert) || existsSync(paths.key)) {
    const { leaf, key } = parseMaterial(readMaterialBytes(paths), paths);
    if (!leaf.ca) throw new Error(`${paths.cert} is not a CA certificate`);
    print(`using ${paths.key}`);
    return { cert: leaf.toString(), key };
  }
  const commonName = `x-pdb CA ${crypto.randomUUID().slice(0, 8)}`;
  const authority = await issue({ commonName, days: days * 10, isAuthority: true });
  writeNew(paths.key, authority.key, 0o600);
  writeNew(paths.cert, authority.cert, 0o644);
  return authority;
}

function peerName({ name }: Member): string {
  return `x-pdb.${name}`.slice(0, 64);
}

function chartValues(cluster: Member, fleet: readonly Member[], authority: KeyPair): string {
  const tls = (cert: object): object => ({ certManager: { enabled: false }, cert: { enabled: true, ...cert } });
  const remoteEndpoints = fleet.flatMap((other) =>
    other === cluster ? [] : other.endpoints.slice(0, 1).map(spellEndpoint),
  );
  const values = {
    controller: { clusterID: cluster.name, remoteEndpoints, allowedPeers: fleet.map(peerName), tls: tls({}) },
    webhook: { tls: tls({ caBundle: btoa(authority.cert) }) },
  };
  return `# Written by x-pdb certs, and again on each run. Keep your own values in another file.\n${dump(values, { lineWidth: -1 })}`;
}

/** One key to make: its folder, its Secret, and whom it certifies. */
type Wanted = readonly [folder: string, secret: string, commonName: string, hosts: readonly string[]];

async function provide(
  flags: CertsFlags,
  member: Member,
  wanted: readonly Wanted[],
  authority: KeyPair,
): Promise<void> {
  const manifest = join(flags.out, member.name, "secrets.yaml");
  const secrets: object[] = [];
  for (const [folder, name, commonName, hosts] of wanted) {
    const directory = join(flags.out, member.name, folder);
    const existing = [join(directory, "tls.key"), manifest].find(existsSync);
    if (existing) {
      print(`kept  ${existing} (it holds the ${folder || "probe"} key; move it away to issue a new one)`);
      continue;
    }
    const { cert, key } = await issue({ commonName, hosts, days: flags.days }, authority);
    const files = Object.entries({ "ca.crt": authority.cert, "tls.crt": cert, "tls.key": key });
    if (flags.format === "files") {
      const taken = files.map(([file]) => join(directory, file)).find(existsSync);
      if (taken) throw new Error(`${taken} is in the way; move ${directory} away to issue a new key`);
      for (const [file, content] of files) writeNew(join(directory, file), content, file === "tls.key" ? 0o600 : 0o644);
      continue;
    }
    const metadata = { name, ...(folder && { namespace: flags.namespace }) };
    const data = Object.fromEntries(files.map(([file, content]) => [file, btoa(content)]));
    secrets.push({ apiVersion: "v1", kind: "Secret", metadata, type: "kubernetes.io/tls", data });
  }
  if (secrets.length > 0)
    writeNew(manifest, secrets.map((secret) => dump(secret, { lineWidth: -1 })).join("---\n"), 0o600);
}

export async function run({ flags, positionals }: Parsed<typeof CERTS_FLAGS>): Promise<number> {
  refuseExtra(positionals);
  const [clusters, probes] = [parseMembers("cluster", flags.cluster), parseMembers("probe", flags.probe)];
  const names = [...clusters, ...probes].map(({ name }) => name);
  if (names.length === 0) throw new UsageError("name at least one --cluster NAME=HOST");
  if (new Set(names).size < names.length) throw new UsageError("each cluster and probe needs a name of its own");
  const authority = await openAuthority(flags);
  const hostsOf = ({ endpoints }: Member): string[] => endpoints.map(({ host }) => host);
  const service = `${flags.service}.${flags.namespace}.svc`;
  for (const cluster of clusters) {
    const wanted: Wanted[] = [
      ["controller", "x-pdb-controller-tls", peerName(cluster), hostsOf(cluster)],
      ["webhook", "x-pdb-webhook-tls", service, [service, `${service}.cluster.local`, ...hostsOf(cluster)]],
    ];
    await provide(flags, cluster, wanted, authority);
    if (flags.format !== "secrets") continue;
    const path = join(flags.out, cluster.name, "values.yaml");
    writeFileSync(path, chartValues(cluster, clusters, authority));
    print(`wrote ${path}`);
  }
  for (const probe of probes)
    await provide(flags, probe, [["", `${probe.name}-tls`, `probe.${probe.name}`, hostsOf(probe)]], authority);
  return 0;
}
