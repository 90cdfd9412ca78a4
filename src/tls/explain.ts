const CAUSES: readonly (readonly [RegExp, string])[] = [
  [/ALERT_CERTIFICATE_EXPIRED/i, "it says that our certificate has expired"],
  [/CERT_HAS_EXPIRED|certificate has expired/i, "its certificate has expired"],
  [/CERT_NOT_YET_VALID|not yet valid/i, "its certificate is not valid yet"],
  [/ALTNAME_INVALID|HOSTNAME_MISMATCH|does not match certificate/i, "its certificate is for another name"],
  [/UNKNOWN_CA|ALERT_BAD_CERTIFICATE|CERTIFICATE_REQUIRED|ALERT_DECRYPT_ERROR/i, "it does not accept our certificate"],
  [
    /UNABLE_TO_VERIFY|UNABLE_TO_GET_ISSUER|SELF.SIGNED|SIGNATURE_FAILURE|unable to verify/i,
    "its certificate is not from a CA that we trust",
  ],
  [/ECONNREFUSED|ConnectionRefused/i, "connection refused"],
  [/ENOTFOUND|EAI_AGAIN|ESERVFAIL/i, "its name does not resolve"],
  [/EHOSTUNREACH|ENETUNREACH/i, "no route to it"],
];

/** Says in plain words why a connection failed, if the error or one of its causes tells. */
export function explainConnectionError(error: unknown): string | undefined {
  const texts: string[] = [];
  for (let at = error; at instanceof Error && texts.length < 8; at = at.cause) {
    texts.push(`${(at as NodeJS.ErrnoException).code} ${at.message}`);
  }
  const text = texts.join(" ");
  const cause = CAUSES.find(([pattern]) => pattern.test(text))?.[1];
  const names = /cert's (?:altnames|list): ?([^\n]{1,200}?)(?= \d+ | ERR_|$)/.exec(text)?.[1];
  return cause && names && cause.endsWith("name") ? `${cause} (${names.trim()})` : cause;
}
