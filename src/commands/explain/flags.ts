import { ACCESS_FLAGS, FORMAT, NAMESPACE } from "../shared/common-flags.js";
import { durationFlag, switchFlag, textFlag } from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const EXPLAIN_HELP: Help = {
  usage: "(POD | --node NODE | --all-nodes) [flags]",
  summary: "Say whether a pod could go now, or how drains would go.",
  examples: {
    "Why is this pod not evicted?": "shop/db-0",
    "What does this drain wait for?": "--node node-1",
    "Can this pool be upgraded, and how long will it take?": "-l pool=db --exit-code",
  },
  completes: "POD",
};

export const EXPLAIN_FLAGS = {
  namespace: NAMESPACE,
  node: textFlag("NODE", "", "Explain a drain of this node instead of one pod."),
  "all-nodes": switchFlag("Explain the drains of all nodes, one after another."),
  selector: { ...textFlag("LABELS", "", "The same for the nodes with these labels."), short: "l" },
  "replacement-time": durationFlag(
    "0",
    "For estimates: how long a new pod takes to turn Ready. With 0, as long as the present ones took.",
  ),
  "exit-code": switchFlag("Exit with 3 if the pod cannot go now, or if a drain would not end by itself."),
  watch: { ...switchFlag("Keep running, and explain again whenever the answer changes."), short: "w" },
  output: FORMAT,
  ...ACCESS_FLAGS,
} as const;
