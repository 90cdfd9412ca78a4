import { switchFlag } from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const DEMO_HELP: Help = {
  usage: "[flags]",
  summary: "Watch three simulated clusters share one budget.",
  examples: { "Keep the clusters running, to try commands on them": "--keep" },
};

export const DEMO_FLAGS = {
  keep: switchFlag("Leave the clusters running, and print commands to try on them."),
} as const;
