import {
  addressFlag,
  durationFlag,
  hostFlag,
  portFlag,
  repeatedFlag,
  switchFlag,
  textFlag,
} from "../shared/flag-types.js";
import type { Help } from "../shared/subcommand.js";

export const PROBE_HELP: Help = {
  usage: "(--prometheus URL --query PROMQL | --http URL) [flags]",
  summary: "Serve a probe that asks Prometheus or a URL.",
  examples: {
    "Let pods go only while the replicas keep up": `--certs-dir certs --prometheus http://prometheus:9090 \\\n    --query 'max(replica_lag_seconds{namespace="$namespace"}) < 5'`,
    "Ask the pod itself": "--certs-dir certs --http 'http://$pod.db.$namespace:8080/safe'",
  },
};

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
  username: textFlag("NAME", "", "The user for basic authentication there."),
  "password-file": textFlag("FILE", "", "Holds that user's password."),
  "header-file": repeatedFlag(
    "NAME=FILE",
    "A header to send, such as X-Scope-OrgID, and the file with its value. Repeat it.",
  ),
  "ca-file": textFlag("FILE", "", "Holds the CAs to trust for Prometheus or the URL, if not the public ones."),
  timeout: durationFlag("1s", "How long to wait for Prometheus or the URL. Keep it under the webhook's timeout."),
  "require-client-certificate": switchFlag("Accept only callers with a certificate from the ca.crt in --certs-dir."),
  "bind-address": hostFlag("The address of --port; all if empty."),
  "metrics-bind-address": addressFlag(":8080", "The address of /metrics; 0 turns it off."),
  "health-probe-bind-address": addressFlag(":8081", "The address of /healthz and /readyz; 0 turns it off."),
} as const;
