import { FLEET_ACCESS_FLAGS, WHICH_BUDGETS } from "../shared/common-flags.js";
import { textFlag } from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const FREEZE_HELP: Help = {
  usage: "NAME... (--for DURATION | --until TIME) [flags]",
  summary: "Let no pod of a budget go, in any cluster, for a while.",
  examples: {
    "Nothing moves for two hours": "-n shop db --for 2h",
    "Nor anywhere else before the launch is over": "-A --until 2030-01-31T18:00:00Z",
  },
  completes: "BUDGET",
};

export const FREEZE_FLAGS = {
  for: textFlag("DURATION", "", "How long the freeze lasts, such as 90m, 12h or 3d."),
  until: textFlag("TIME", "", "When it ends, in RFC 3339."),
  ...WHICH_BUDGETS,
  ...FLEET_ACCESS_FLAGS,
} as const;
