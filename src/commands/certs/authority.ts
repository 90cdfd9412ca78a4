import type { X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { issue, type KeyPair } from "../../support/tls/issue.js";
import { isIssuedBy, parseMaterial, readMaterialBytes } from "../../support/tls/material.js";
import { parseCertificates, toPem } from "../../support/tls/pem.js";
import { type Keys, type Output, storedClusters } from "./folder.js";

export interface Authority {
  /** Everything in ca.crt, which is what the fleet trusts. */
  readonly bundle: string;
  /** The files of a CA that is new. */
  readonly outputs: readonly Output[];
  issue(commonName: string, hosts: readonly string[], days: number): Promise<Keys>;
}

/** The way from a CA up to its root, without the root. A certificate is served with these after it. */
function intermediates(from: X509Certificate | undefined, others: readonly X509Certificate[]): X509Certificate[] {
  if (!from || isIssuedBy(from, [from])) return [];
  const rest = others.filter(({ fingerprint256 }) => fingerprint256 !== from.fingerprint256);
  return [
    from,
    ...intermediates(
      rest.find((parent) => isIssuedBy(from, [parent])),
      rest,
    ),
  ];
}

function authorityOf(signer: KeyPair, bundle: string, outputs: readonly Output[]): Authority {
  const parse = (pem: string): X509Certificate[] => parseCertificates(Buffer.from(pem), "ca.crt");
  const chain = toPem(intermediates(parse(signer.cert)[0], parse(bundle)));
  return {
    bundle,
    outputs,
    async issue(commonName, hosts, days) {
      const { cert, key } = await issue({ commonName, hosts, days }, signer);
      return { "ca.crt": Buffer.from(bundle), "tls.crt": Buffer.from(cert + chain), "tls.key": Buffer.from(key) };
    },
  };
}

/** The CA that is in the folder, or a new one if the folder has no cluster yet. */
export async function openAuthority(out: string, days: number): Promise<Authority> {
  const paths = { cert: join(out, "ca.crt"), key: join(out, "ca.key"), ca: undefined };
  if (existsSync(paths.cert) || existsSync(paths.key)) {
    const { leaf, key, cert } = parseMaterial(readMaterialBytes(paths), paths);
    if (!leaf.ca) throw new Error(`${paths.cert} is not a CA certificate`);
    return authorityOf({ cert: leaf.toString(), key }, cert, []);
  }
  const clusters = storedClusters(out);
  if (clusters.length > 0) {
    throw new Error(
      `${out} holds ${clusters.join(", ")}, but not their CA. Put ca.crt and ca.key back, or start a new fleet in another --out`,
    );
  }
  const commonName = `x-pdb CA ${crypto.randomUUID().slice(0, 8)}`;
  const made = await issue({ commonName, days: days * 10, isAuthority: true });
  return authorityOf(made, made.cert, [
    { path: paths.key, content: made.key, isSecret: true },
    { path: paths.cert, content: made.cert, isSecret: true },
  ]);
}
