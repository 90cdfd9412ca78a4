import { SERVE_FLAGS } from "../serve/flags.js";
import {
  addressFlag,
  choiceFlag,
  countFlag,
  durationFlag,
  namespaceFlag,
  portFlag,
  repeatedFlag,
  switchFlag,
  textFlag,
} from "./flag-types.js";

const NAMESPACE = { ...namespaceFlag("", "The namespace, if not the context's."), short: "n" } as const;
const FORMAT = { ...choiceFlag(["", "json", "yaml"], "", "A format for programs to read."), short: "o" } as const;

const ACCESS_FLAGS = {
  context: textFlag("NAME", "", "The kubeconfig context, if not the current one."),
  kubeconfig: textFlag("FILE", "", "The kubeconfig, if not $KUBECONFIG or ~/.kube/config."),
  as: textFlag("USER", "", "The user to impersonate."),
  "request-timeout": durationFlag("30s", "How long to wait for the API server."),
} as const;

export const STATUS_FLAGS = {
  namespace: NAMESPACE,
  "all-namespaces": { ...switchFlag("List the budgets of every namespace."), short: "A" },
  watch: { ...switchFlag("Keep running, and print each budget again when it changes."), short: "w" },
  output: {
    ...choiceFlag(
      ["", "wide", "json", "yaml", "name"],
      "",
      "The format. The default is a table that fits the terminal; wide has every column.",
    ),
    short: "o",
  },
  selector: { ...textFlag("LABELS", "", "Only the budgets with these labels."), short: "l" },
  "no-headers": switchFlag("Print one line for each budget, with every usual column and no header."),
  ...ACCESS_FLAGS,
} as const;

export const EXPLAIN_FLAGS = {
  namespace: NAMESPACE,
  node: textFlag("NODE", "", "Explain a drain of this node instead of one pod."),
  watch: { ...switchFlag("Keep running, and explain again whenever the answer changes."), short: "w" },
  output: FORMAT,
  ...ACCESS_FLAGS,
} as const;

const OWN_DOCTOR_FLAGS = {
  namespace: { ...NAMESPACE, help: "The namespace of the installation. If left out, doctor looks in all of them." },
  output: FORMAT,
  ...ACCESS_FLAGS,
} as const;

/** Its own come first in the help, and take the place of the guard's of the same name. */
export const DOCTOR_FLAGS = Object.assign(
  { ...OWN_DOCTOR_FLAGS },
  SERVE_FLAGS,
  OWN_DOCTOR_FLAGS,
) as typeof OWN_DOCTOR_FLAGS & Omit<typeof SERVE_FLAGS, keyof typeof OWN_DOCTOR_FLAGS>;

export const PROBE_FLAGS = {
  prometheus: textFlag("URL", "", "The Prometheus to ask. A pod may go if --query has a result there."),
  query: textFlag(
    "PROMQL",
    "",
    "The query. In its strings, $pod, $namespace, $budget and $budget_namespace stand for those names.",
  ),
  http: textFlag("URL", "", "The URL to get instead. A pod may go if the answer is 2xx. It can hold the same names."),
  "certs-dir": textFlag("DIR", "", "Holds the probe's tls.crt and tls.key, from a CA that the guards trust."),
  port: portFlag(9644, "The port that guards call."),
  "bearer-token-file": textFlag("FILE", "", "Holds a token to send to Prometheus or the URL."),
  "ca-file": textFlag("FILE", "", "Holds the CAs to trust for Prometheus or the URL, if not the public ones."),
  timeout: durationFlag("1s", "How long to wait for Prometheus or the URL. Keep it under the webhook's timeout."),
  "require-client-certificate": switchFlag("Accept only callers with a certificate from the ca.crt in --certs-dir."),
  "bind-address": textFlag("HOST", "", "The address of --port; all if empty."),
  "metrics-bind-address": addressFlag(":8080", "The address of /metrics; 0 turns it off."),
  "health-probe-bind-address": addressFlag(":8081", "The address of /healthz and /readyz; 0 turns it off."),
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
