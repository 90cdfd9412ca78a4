// A native budget may have nearly any name, such as Kafka_PDB. Ours must have a DNS name.

import { digestOfText } from "../../core/model/selector.js";
import { DNS_NAME_PATTERN, MAX_DNS_NAME_LENGTH } from "../shared/dns-name.js";

const DNS_NAME = new RegExp(DNS_NAME_PATTERN);
const SUFFIX_LENGTH = 6;

function nearestValid(name: string): string {
  if (name.length <= MAX_DNS_NAME_LENGTH && DNS_NAME.test(name)) return name;
  const dashed = name.toLowerCase().replace(/[^a-z0-9]+/g, "-");
  return dashed.slice(0, MAX_DNS_NAME_LENGTH - SUFFIX_LENGTH - 1).replace(/^-|-$/g, "") || "budget";
}

/** `neighbours` are the names of the namespace's native budgets, in all clusters. No two of them get the same name. */
export function validNameFor(name: string, neighbours: ReadonlySet<string>): string {
  const valid = nearestValid(name);
  const isShared = valid !== name && [...neighbours].some((other) => other !== name && nearestValid(other) === valid);
  return isShared ? `${valid}-${digestOfText(name).slice(0, SUFFIX_LENGTH)}` : valid;
}
