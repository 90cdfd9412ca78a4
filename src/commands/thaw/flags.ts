import { FLEET_ACCESS_FLAGS, WHICH_BUDGETS } from "../shared/common-flags.js";
import type { Help } from "../shared/subcommand.js";

export const THAW_HELP: Help = {
  usage: "NAME... [flags]",
  summary: "End a freeze that was set in this cluster.",
  examples: { "Let one budget's pods go again": "-n shop db", "End every freeze here": "-A" },
  completes: "BUDGET",
};

export const THAW_FLAGS = { ...WHICH_BUDGETS, ...FLEET_ACCESS_FLAGS } as const;
