import { FLEET_ACCESS_FLAGS, NAMESPACE } from "../shared/common-flags.js";
import { choiceFlag, switchFlag, textFlag } from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const STATUS_HELP: Help = {
  usage: "[NAME...] [flags]",
  summary: "List budgets, and say which have room.",
  examples: {
    "Every budget in the cluster": "-A",
    "Follow one budget, as two clusters see it": "-n shop db --context a --context b -w",
  },
  completes: "BUDGET",
};

export const STATUS_FLAGS = {
  namespace: NAMESPACE,
  "all-namespaces": { ...switchFlag("List the budgets of every namespace."), short: "A" },
  watch: { ...switchFlag("Keep running, and print each budget again, with the time, when it changes."), short: "w" },
  output: {
    ...choiceFlag(
      ["", "wide", "json", "yaml", "name"],
      "",
      "The format. The default is a table that fits the terminal; wide has every column.",
    ),
    short: "o",
  },
  selector: { ...textFlag("LABELS", "", "Only the budgets with these labels."), short: "l" },
  "no-headers": switchFlag("Print one line for each budget, with every usual column and no header."),
  ...FLEET_ACCESS_FLAGS,
} as const;
