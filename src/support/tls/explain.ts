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
  const chain: (Error & { code?: unknown; cert?: { subjectaltname?: string } })[] = [];
  for (let at = error; at instanceof Error && chain.length < 8; at = at.cause) chain.push(at);
  const text = chain.map(({ code, message }) => `${code} ${message}`).join(" ");
  const cause = CAUSES.find(([pattern]) => pattern.test(text))?.[1];
  const names = chain.find(({ cert }) => cert)?.cert?.subjectaltname;
  return cause && names ? `${cause} (${names.replace(/[^ -~]/g, "?").slice(0, 200)})` : cause;
}
