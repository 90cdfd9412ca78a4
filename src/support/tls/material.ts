import { createPrivateKey, type X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { parseCertificates, parseKey, toPem } from "./pem.js";

export interface MaterialPaths {
  readonly cert: string;
  readonly key: string;
  /** The CAs that the other side's certificate must come from. */
  readonly ca: string | undefined;
}

export interface MaterialBytes {
  readonly cert: Uint8Array;
  readonly key: Uint8Array;
  readonly ca: Uint8Array | undefined;
}

/** A certificate, its key and the CAs to trust, checked and in the form that TLS takes. */
export interface Material {
  readonly cert: string;
  readonly key: string;
  readonly leaf: X509Certificate;
  readonly authorities: readonly X509Certificate[];
}

export function pathsIn(directory: string, ca: string | undefined): MaterialPaths {
  return { cert: join(directory, "tls.crt"), key: join(directory, "tls.key"), ca };
}

export function mutualPathsIn(directory: string): MaterialPaths {
  return pathsIn(directory, join(directory, "ca.crt"));
}

const READ_ERRORS: Readonly<Record<string, string>> = {
  ENOENT: "no such file",
  EACCES: "permission denied",
  EISDIR: "it is a directory",
};

export function explainReadError(error: unknown): string | undefined {
  const { code } = error as NodeJS.ErrnoException;
  return READ_ERRORS[code ?? ""] ?? code;
}

export function readBytes(path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Error(`cannot read ${path}: ${explainReadError(error)}`);
  }
}

export function readMaterialBytes({ cert, key, ca }: MaterialPaths): MaterialBytes {
  return { cert: readBytes(cert), key: readBytes(key), ca: ca === undefined ? undefined : readBytes(ca) };
}

/** Node 20, which the probe helper runs on too, has no `validToDate`. */
function expiryOf({ validTo }: X509Certificate): Date {
  return new Date(validTo);
}

export function parseMaterial(bytes: MaterialBytes, names: MaterialPaths): Material {
  const chain = parseCertificates(bytes.cert, names.cert);
  const key = parseKey(bytes.key, names.key);
  const privateKey = createPrivateKey(key);
  const leaf = chain.find((certificate) => certificate.checkPrivateKey(privateKey));
  if (!leaf) throw new Error(`${names.key} is not the key of the certificate in ${names.cert}`);
  if (expiryOf(leaf).getTime() < Date.now()) {
    throw new Error(`the certificate in ${names.cert} expired on ${expiryOf(leaf).toISOString()}`);
  }
  return {
    cert: toPem([leaf, ...chain.filter((certificate) => certificate !== leaf)]),
    key,
    leaf,
    authorities: bytes.ca ? parseCertificates(bytes.ca, names.ca ?? "") : [],
  };
}

/**
 * Unless it is said outright, NODE_TLS_REJECT_UNAUTHORIZED=0 turns verification off. And a CA that we are
 * given is trusted even if it is an intermediate, as Go trusts it.
 */
export const ALWAYS_VERIFY = { rejectUnauthorized: true, allowPartialTrustChain: true } as const;

export function tlsOptionsOf({ cert, key, authorities }: Material): { cert: string; key: string; ca?: string } {
  return { cert, key, ...ALWAYS_VERIFY, ...(authorities.length > 0 && { ca: toPem(authorities) }) };
}

/** The DNS, IP and URI names of a certificate, and then its common name. */
export function namesOf({ subjectAltName = "", subject = "" }: X509Certificate): string[] {
  // A name with a comma in it comes quoted, so it cannot pass for two.
  const entries = subjectAltName.match(/[A-Za-z ]+:("(?:[^"\\]|\\.)*"|[^,]*)/g) ?? [];
  const names = entries.flatMap((entry) => /^ ?(?:DNS|URI|IP Address):([^"].*)$/.exec(entry)?.[1] ?? []);
  return [...names, ...(/^CN=(.*)$/m.exec(subject)?.slice(1) ?? [])];
}

export function isIssuedBy(certificate: X509Certificate | undefined, authorities: readonly X509Certificate[]): boolean {
  return authorities.some(
    (authority) => certificate?.checkIssued(authority) && certificate.verify(authority.publicKey),
  );
}
