import { ACCESS_FLAGS, FORMAT, NAMESPACE } from "../shared/common-flags.js";
import { switchFlag, textFlag } from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const EXPLAIN_HELP: Help = {
  usage: "(POD | --node NODE) [flags]",
  summary: "Say whether a pod could go now, or how a drain would go.",
  examples: { "Why is this pod not evicted?": "shop/db-0", "What does this drain wait for?": "--node node-1" },
};

export const EXPLAIN_FLAGS = {
  namespace: NAMESPACE,
  node: textFlag("NODE", "", "Explain a drain of this node instead of one pod."),
  watch: { ...switchFlag("Keep running, and explain again whenever the answer changes."), short: "w" },
  output: FORMAT,
  ...ACCESS_FLAGS,
} as const;
