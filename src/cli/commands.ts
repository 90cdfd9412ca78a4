import { choiceFlag, countFlag, durationFlag, namespaceFlag, switchFlag, textFlag } from "./flag-types.js";
import { type Flags, type Parsed, parseFlags } from "./flags.js";
import { SERVE_FLAGS } from "./serve/flags.js";

export interface Command {
  readonly usage: string;
  readonly summary: string;
  readonly flags: Flags;
  /** Resolves to the exit status. */
  run(args: readonly string[]): Promise<number>;
}

/** Each command's code is loaded only when it runs, so that serving pays for none of the others. */
function command<F extends Flags>(
  usage: string,
  summary: string,
  flags: F,
  load: () => Promise<{ run(parsed: Parsed<F>): Promise<number> }>,
): Command {
  return {
    usage,
    summary,
    flags,
    async run(args) {
      const parsed = parseFlags(flags, args);
      return await (await load()).run(parsed);
    },
  };
}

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
  ...SERVE_FLAGS,
  ...KUBECTL_FLAGS,
  namespace: { ...namespaceFlag("", "The namespace of the installation; found by itself if empty."), short: "n" },
} as const;

export const CERTS_FLAGS = {
  cluster: {
    ...textFlag("NAME=HOST,...", "", "A cluster, and the names or addresses that peers reach it by. Repeat it."),
    repeats: true,
  },
  probe: {
    ...textFlag("NAME=HOST,...", "", "A probe server, and the names that guards reach it by. Repeat it."),
    repeats: true,
  },
  out: textFlag("DIR", "x-pdb-certs", "Where to write. A CA that is already there is used again."),
  format: choiceFlag(["files", "secrets"], "files", "Directories of PEM files, or Secret manifests and chart values."),
  namespace: { ...namespaceFlag("x-pdb", "The namespace that the chart is installed in."), short: "n" },
  service: textFlag("NAME", "x-pdb", "The name of the chart's webhook Service."),
  days: countFlag(365, "How long the certificates last. A new CA lasts ten times as long."),
} as const;

export const DEMO_FLAGS = {
  keep: switchFlag("Leave the clusters running, and print commands to try on them."),
} as const;

export const SERVE = command("[flags]", "Guard this cluster.", SERVE_FLAGS, () => import("./serve/command.js"));

export const COMMANDS: Readonly<Record<string, Command>> = {
  status: command(
    "status [NAME...] [flags]",
    "List budgets, with a column for each cluster.",
    STATUS_FLAGS,
    () => import("./inspect/status.js"),
  ),
  explain: command(
    "explain (POD | --node NODE) [flags]",
    "Say whether a pod could go now, or how a drain would go.",
    EXPLAIN_FLAGS,
    () => import("./inspect/explain.js"),
  ),
  doctor: command(
    "doctor [flags]",
    "Check an installation, and say how to fix what is wrong.",
    DOCTOR_FLAGS,
    () => import("./doctor/command.js"),
  ),
  certs: command(
    "certs --cluster NAME=HOST ... [flags]",
    "Make a CA and each cluster's certificates.",
    CERTS_FLAGS,
    () => import("./certs.js"),
  ),
  demo: command(
    "demo [flags]",
    "Watch three simulated clusters share one budget.",
    DEMO_FLAGS,
    () => import("./demo/command.js"),
  ),
};
