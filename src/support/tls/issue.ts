import "reflect-metadata";
import { createPrivateKey, randomBytes } from "node:crypto";
import { isIP } from "node:net";

// It needs reflect-metadata loaded first, and the bundler does not keep that order for a static import.
const x509 = await import("@peculiar/x509");

const EC = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;

/** In PEM. */
export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

export interface Subject {
  readonly commonName: string;
  readonly organization?: string;
  /** DNS names and IP addresses. */
  readonly hosts?: readonly string[];
  readonly days: number;
  readonly isAuthority?: boolean;
}

async function signerOf({
  key,
}: KeyPair): Promise<{ signingKey: CryptoKey; signingAlgorithm: typeof EC | { name: string; hash: string } }> {
  const parsed = createPrivateKey(key);
  const curves: Record<string, string> = { prime256v1: "P-256", secp384r1: "P-384", secp521r1: "P-521" };
  const signingAlgorithm =
    parsed.asymmetricKeyType === "rsa"
      ? { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" }
      : { ...EC, namedCurve: curves[parsed.asymmetricKeyDetails?.namedCurve ?? ""] ?? EC.namedCurve };
  const der = new Uint8Array(parsed.export({ type: "pkcs8", format: "der" }));
  return {
    signingKey: await crypto.subtle.importKey("pkcs8", der, signingAlgorithm, false, ["sign"]),
    signingAlgorithm,
  };
}

/** Makes a key and its certificate, for both server and client use. Without an issuer it signs itself. */
export async function issue(subject: Subject, issuer?: KeyPair): Promise<KeyPair> {
  const keys = await crypto.subtle.generateKey(EC, true, ["sign", "verify"]);
  const authority = issuer && new x509.X509Certificate(issuer.cert);
  const name = new x509.Name([
    ...(subject.organization ? [{ O: [subject.organization] }] : []),
    { CN: [subject.commonName.slice(0, 64)] },
  ]);
  const hosts = (subject.hosts ?? []).map((value) => ({
    type: isIP(value) ? ("ip" as const) : ("dns" as const),
    value,
  }));
  const { keyCertSign, cRLSign, digitalSignature } = x509.KeyUsageFlags;
  const uses = [x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth];
  const notAfter = Date.now() + subject.days * DAY_MS;
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${randomBytes(15).toString("hex")}`,
    subject: name,
    issuer: authority?.subjectName ?? name,
    // Backdated, so that a cluster whose clock is behind accepts it at once.
    notBefore: new Date(Math.min(Date.now(), notAfter) - DAY_MS),
    notAfter: new Date(notAfter),
    publicKey: keys.publicKey,
    ...(issuer ? await signerOf(issuer) : { signingKey: keys.privateKey, signingAlgorithm: EC }),
    extensions: [
      new x509.BasicConstraintsExtension(subject.isAuthority ?? false, undefined, true),
      new x509.KeyUsagesExtension(subject.isAuthority ? keyCertSign | cRLSign : digitalSignature, true),
      await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
      ...[authority?.getExtension(x509.SubjectKeyIdentifierExtension)].flatMap((parent) =>
        parent ? new x509.AuthorityKeyIdentifierExtension(parent.keyId) : [],
      ),
      ...(subject.isAuthority ? [] : [new x509.ExtendedKeyUsageExtension(uses)]),
      ...(hosts.length > 0 ? [new x509.SubjectAlternativeNameExtension(hosts)] : []),
    ],
  });
  const der = await crypto.subtle.exportKey("pkcs8", keys.privateKey);
  return { cert: `${certificate.toString("pem")}\n`, key: `${x509.PemConverter.encode(der, "PRIVATE KEY")}\n` };
}
