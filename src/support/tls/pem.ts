import { createPrivateKey, X509Certificate } from "node:crypto";

/** Decodes a text file as editors and shells save it: UTF-8 or UTF-16, with or without a byte-order mark. */
export function decodeText(bytes: Uint8Array): string {
  const [first, second] = bytes;
  const little = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const big = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const encoding = little ? "utf-16le" : big ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding as "utf-8").decode(bytes);
}

interface Block {
  readonly label: string;
  readonly body: string;
}

/** Splits without a pattern that could backtrack. Text between the blocks is comment. */
function blocksOf(text: string, source: string): Block[] {
  return text
    .split("-----BEGIN ")
    .slice(1)
    .map((part) => {
      const label = /^[A-Z0-9 ]{1,40}(?=-----)/.exec(part)?.[0] ?? "";
      const end = part.indexOf(`-----END ${label}-----`);
      if (!label || end < 0) throw new Error(`${source} has a PEM block that is cut short`);
      return { label, body: part.slice(label.length + 5, end) };
    });
}

function armour({ label, body }: Block): string {
  const lines = body.replace(/\s+/g, "").match(/.{1,64}/g) ?? [];
  return `-----BEGIN ${label}-----\n${lines.join("\n")}\n-----END ${label}-----\n`;
}

export function parseCertificates(bytes: Uint8Array, source: string): [X509Certificate, ...X509Certificate[]] {
  const blocks = blocksOf(decodeText(bytes), source).filter(({ label }) => label === "CERTIFICATE");
  const [first, ...rest] = blocks.map((block, index) => {
    try {
      return new X509Certificate(armour(block));
    } catch {
      throw new Error(`${source}: certificate ${index + 1} is damaged`);
    }
  });
  if (!first) throw new Error(`${source} holds no PEM certificate`);
  return [first, ...rest];
}

/** Takes PKCS#1, PKCS#8 or SEC 1, and returns PKCS#8. */
export function parseKey(bytes: Uint8Array, source: string): string {
  const block = blocksOf(decodeText(bytes), source).find(({ label }) => label.endsWith("PRIVATE KEY"));
  if (!block) throw new Error(`${source} holds no PEM private key`);
  if (block.label.startsWith("ENCRYPTED") || block.body.includes("Proc-Type")) {
    throw new Error(`${source} is encrypted; store it without a passphrase`);
  }
  try {
    return createPrivateKey(armour(block)).export({ type: "pkcs8", format: "pem" }).toString();
  } catch {
    throw new Error(`${source}: the private key is damaged`);
  }
}

export function toPem(certificates: readonly X509Certificate[]): string {
  return certificates.map((certificate) => certificate.toString()).join("");
}
