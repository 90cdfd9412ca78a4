import { hostname } from "node:os";
import { PACINGS } from "../../core/model/budget.js";
import { quoted } from "../../core/model/text.js";
import { parseEndpoint } from "../../rpc/endpoint.js";
import type { Level } from "../../support/telemetry/log.js";
import {
  addressFlag,
  choiceFlag,
  durationFlag,
  hostFlag,
  listFlag,
  namespaceFlag,
  portFlag,
  switchFlag,
  textFlag,
} from "../shared/flag-types.js";
import type { Flag } from "../shared/parse-flags.js";
import type { Help } from "../shared/subcommand.js";

export const SERVE_HELP: Help = {
  usage: "[flags]",
  summary: "Guard this cluster. This is the default command.",
  examples: {
    "Guard cluster a, whose peer is b":
      "--cluster-id=a --remote-endpoints=b.example:443 \\\n    --webhook-certs-dir=certs/webhook --controller-certs-dir=certs/controller",
  },
};

function parseLevel(text: string): Level {
  if (/^\d+$/.test(text)) return Number(text) > 0 ? "debug" : "info";
  const level = (["debug", "info", "warn", "error"] as const).find((known) => known === text.toLowerCase());
  if (!level && text !== "panic") throw new Error(`${quoted(text)} is not debug, info, warn, error or a number`);
  return level ?? "error";
}

/** An address is easily copied here from --remote-endpoints, and would then shut that peer out. */
function parseCertificateName(text: string): string {
  if (/^([^:/]+:\d+|\[.*|dns:\/\/\/.*)$/.test(text))
    throw new Error(`${quoted(text)} is an address, which no certificate names; give the host alone, with no port`);
  return text;
}

/** These go into lock holders, whose length peers limit. */
function idFlag(fallback: string, help: string, whenEmpty: () => string): Flag<string> {
  const parse = (text: string): string => {
    if (text.length > 253) throw new Error("it is longer than 253 characters");
    return text || whenEmpty();
  };
  return { value: "NAME", default: fallback, help, parse };
}

export const SERVE_FLAGS = {
  "cluster-id": idFlag("no-id-set", "This cluster's name in messages and status.", () => ""),
  "pod-id": idFlag(
    "",
    "This replica's name in locks and events; $HOSTNAME if empty.",
    () => process.env.HOSTNAME || hostname(),
  ),
  "remote-endpoints": listFlag("HOST:PORT", parseEndpoint, "The guards of the other clusters."),
  namespace: namespaceFlag("kube-system", "The namespace that holds the Leases. The same for all replicas."),
  "webhook-port": portFlag(9443, "The port of /validate."),
  "webhook-certs-dir": textFlag(
    "DIR",
    "/tmp/k8s-webhook-server/serving-certs",
    "Holds the webhook's tls.crt and tls.key.",
  ),
  "webhook-client-ca": textFlag("FILE", "", "Require a client certificate from these CAs on /validate."),
  "controller-port": portFlag(9643, "The port that peers call."),
  "controller-certs-dir": textFlag("DIR", "", "Holds ca.crt, tls.crt and tls.key for peers and probes."),
  "allowed-peers": listFlag(
    "NAME",
    parseCertificateName,
    "Certificate names that may call the controller port; any if empty.",
  ),
  "bind-address": hostFlag("The address of the webhook and controller ports; all if empty."),
  "metrics-bind-address": addressFlag(":8080", "The address of /metrics; 0 turns it off."),
  "health-probe-bind-address": addressFlag(":8081", "The address of /healthz and /readyz; 0 turns it off."),
  kubeconfig: textFlag("FILE", "", "If empty: $KUBECONFIG, the pod's service account, then ~/.kube/config."),
  "kube-context": textFlag("CONTEXT", "", "The kubeconfig context, if not the current one."),
  "dry-run": switchFlag("Refuse nothing, and report what would have been refused."),
  "wake-controllers": switchFlag(
    "When a refused controller's turn comes, annotate its pod so that it tries at once.",
    true,
  ),
  "annotate-pods": switchFlag(
    "Write annotations on pods: to wake controllers, for pre-activities, and as hints. Without it, no pod is patched.",
    true,
  ),
  "exempt-deletes-by": listFlag(
    "USER",
    String,
    "Users whose deletes pass without a count, such as an autoscaler past its deadline.",
  ),
  "default-pacing": choiceFlag(PACINGS, "Parallel", "The pacing of budgets that name none and have no probe."),
  "lease-store": choiceFlag(
    ["kubernetes", "memory"],
    "kubernetes",
    "Where locks and reservations live; memory needs a single replica.",
  ),
  "collection-delete-timeout": durationFlag(
    "60s",
    "The API server's --request-timeout, which bounds a collection delete.",
  ),
  "shutdown-delay": durationFlag("0s", "How long to keep accepting connections after SIGTERM."),
  "zap-log-level": {
    value: "LEVEL",
    default: "info",
    help: "debug, info, warn, error or a number.",
    parse: parseLevel,
  },
  "zap-encoder": choiceFlag(["json", "console"], "json", "The log format."),
  "zap-devel": switchFlag("Accepted for compatibility, and ignored."),
  "zap-stacktrace-level": textFlag("LEVEL", "", "Accepted for compatibility, and ignored."),
  "zap-time-encoding": textFlag("FORMAT", "", "Accepted for compatibility, and ignored."),
} as const;
