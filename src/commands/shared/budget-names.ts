const KIND = /^(xpdb|xpoddisruptionbudget)s?(\.x-pdb\.form3\.tech)?$/i;

/** Takes kubectl's spellings: NAME, xpdb/NAME and xpdb NAME, with the resource's long names too. */
export function namesIn(positionals: readonly string[]): string[] {
  const words = positionals.length > 1 && KIND.test(positionals[0] ?? "") ? positionals.slice(1) : positionals;
  return words.map((word) => (KIND.test(word.split("/")[0] ?? "") ? word.replace(/^[^/]*\//, "") : word));
}
