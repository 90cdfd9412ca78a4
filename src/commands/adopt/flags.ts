import { FLEET_ACCESS_FLAGS, NAMESPACE } from "../shared/common-flags.js";
import { switchFlag } from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const ADOPT_HELP: Help = {
  usage: "[NAME...] [flags]",
  summary: "Print a budget for each native one. It changes no cluster.",
  examples: { "Bring a namespace's budgets over": "-n shop --context a --context b > budgets.yaml" },
};

export const ADOPT_FLAGS = {
  namespace: NAMESPACE,
  "all-namespaces": { ...switchFlag("Take the native budgets of every namespace."), short: "A" },
  ...FLEET_ACCESS_FLAGS,
} as const;
