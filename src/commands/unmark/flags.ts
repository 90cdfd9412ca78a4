import { FLEET_ACCESS_FLAGS, NAMESPACE } from "../shared/common-flags.js";
import type { Help } from "../shared/subcommand.js";

export const UNMARK_HELP: Help = {
  usage: "[flags]",
  summary: "Remove the guard's hints for autoscalers from all pods.",
  examples: { "After the guard was switched off or uninstalled": "--context cluster-a" },
};

export const UNMARK_FLAGS = {
  namespace: { ...NAMESPACE, help: "Only this namespace. If left out, it takes all of them." },
  ...FLEET_ACCESS_FLAGS,
} as const;
