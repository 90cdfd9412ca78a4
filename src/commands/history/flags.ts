import { parseTime } from "../../core/model/freeze.js";
import { quoted } from "../../core/model/text.js";
import { FLEET_ACCESS_FLAGS, FORMAT, NAMESPACE } from "../shared/common-flags.js";
import { namespaceFlag, parseSeconds } from "../shared/flag-types.js";
import type { Flag } from "../shared/parse-flags.js";
import type { Help } from "../shared/subcommand.js";

export const HISTORY_HELP: Help = {
  usage: "BUDGET [flags]",
  summary: "Show what has happened under a budget, in all clusters.",
  examples: { "Why were two pods down last night?": "-n shop db --context a --context b --since 12h" },
  completes: "BUDGET",
};

function pastTimeFlag(help: string): Flag<number | undefined> {
  const parse = (text: string): number | undefined => {
    const time = parseSeconds(text) ? Date.now() - 1_000 * parseSeconds(text) : parseTime(text);
    if (time !== undefined || text === "") return time;
    throw new Error(`${quoted(text)} is neither a duration such as 12h or 3d, nor a time such as 2030-01-31T03:00:00Z`);
  };
  return { value: "TIME", default: "", help, parse };
}

export const HISTORY_FLAGS = {
  namespace: NAMESPACE,
  since: pastTimeFlag("Only from this long ago, such as 12h, or from this RFC 3339 time."),
  until: pastTimeFlag("Only up to then."),
  "guard-namespace": namespaceFlag("", "Where the guard runs, for someone who may not list Leases in all namespaces."),
  output: FORMAT,
  ...FLEET_ACCESS_FLAGS,
} as const;
