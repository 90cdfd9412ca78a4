import { FORMAT } from "../shared/common-flags.js";
import { repeatedFlag, switchFlag } from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const CHECK_HELP: Help = {
  usage: "-f FILE|DIR|- [flags]",
  summary: "Find mistakes in budgets, with no cluster.",
  examples: { "Check a folder": "-f deploy/", "Check what is piped in, and fail on a warning too": "--strict -f -" },
  completes: "FILE",
};

export const CHECK_FLAGS = {
  filename: {
    ...repeatedFlag("FILE", "A file, a folder with all below it, or - for standard input. It can be repeated."),
    short: "f",
  },
  strict: switchFlag("Exit with 1 on a warning too, or if there is no budget."),
  output: FORMAT,
} as const;
