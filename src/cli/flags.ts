import {
  choiceFlag,
  countFlag,
  durationFlag,
  namespaceFlag,
  repeatedFlag,
  switchFlag,
  textFlag,
} from "../flags/types.js";
import { SERVE_FLAGS } from "../server/flags.js";

export const KUBECTL_FLAGS = {
  namespace: { ...namespaceFlag("", "The namespace, if not the context's."), short: "n" },
  context: textFlag("NAME", "", "The kubeconfig context, if not the current one."),
  kubeconfig: textFlag("FILE", "", "The kubeconfig, if not $KUBECONFIG or ~/.kube/config."),
  as: textFlag("USER", "", "The user to impersonate."),
  "request-timeout": durationFlag("30s", "How long to wait for the API server."),
} as const;

export const STATUS_FLAGS = {
  ...KUBECTL_FLAGS,
  "all-namespaces": { ...switchFlag("List the budgets of every namespace."), short: "A" },
  selector: { ...textFlag("LABELS", "", "Only the budgets with these labels."), short: "l" },
  watch: { ...switchFlag("Keep running, and print each budget again when it changes."), short: "w" },
  output: { ...choiceFlag(["", "wide", "json", "yaml", "name"], "", "The format; a table if empty."), short: "o" },
  "no-headers": switchFlag("Leave out the table's header."),
} as const;

export const EXPLAIN_FLAGS = {
  ...KUBECTL_FLAGS,
  node: textFlag("NODE", "", "Explain a drain of this node instead of one pod."),
  output: { ...choiceFlag(["", "json"], "", "The format; prose if empty."), short: "o" },
} as const;

export const DOCTOR_FLAGS = {
  ...KUBECTL_FLAGS,
  ...SERVE_FLAGS,
  kubeconfig: KUBECTL_FLAGS.kubeconfig,
  namespace: { ...namespaceFlag("", "The namespace of the installation; found by itself if empty."), short: "n" },
} as const;

export const CERTS_FLAGS = {
  cluster: repeatedFlag("NAME=HOST,...", "A cluster, and the names or addresses that peers reach it by. Repeat it."),
  probe: repeatedFlag("NAME=HOST,...", "A probe server, and the names that guards reach it by. Repeat it."),
  out: textFlag(
    "DIR",
    "x-pdb-certs",
    "Where to write. The CA and the clusters that are already there stay in the fleet.",
  ),
  format: choiceFlag(["files", "secrets"], "files", "Directories of PEM files, or Secret manifests and chart values."),
  namespace: { ...namespaceFlag("x-pdb", "The namespace that the chart is installed in."), short: "n" },
  service: textFlag("NAME", "x-pdb", "The name of the chart's webhook Service."),
  renew: switchFlag("Issue new certificates for those named, even if theirs still serve."),
  days: countFlag(365, "How long the certificates last. A new CA lasts ten times as long."),
} as const;

export const DEMO_FLAGS = {
  keep: switchFlag("Leave the clusters running, and print commands to try on them."),
} as const;
