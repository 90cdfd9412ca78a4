import { SERVE_FLAGS } from "./serve/flags.js";
import {
  CERTS_FLAGS,
  DEMO_FLAGS,
  DOCTOR_FLAGS,
  EXPLAIN_FLAGS,
  PROBE_FLAGS,
  STATUS_FLAGS,
} from "./shared/common-flags.js";
import { type Flags, type Parsed, parseFlags } from "./shared/parse-flags.js";

export interface Subcommand {
  readonly usage: string;
  readonly summary: string;
  /** What each example does, and its arguments. */
  readonly examples: Readonly<Record<string, string>>;
  readonly flags: Flags;
  /** Resolves to the exit status. */
  run(args: readonly string[]): Promise<number>;
}

/** Each command's code is loaded only when it runs, so that serving pays for none of the others. */
function subcommand<F extends Flags>(
  flags: F,
  load: () => Promise<{ run(parsed: Parsed<F>): Promise<number> }>,
  help: Pick<Subcommand, "usage" | "summary" | "examples">,
): Subcommand {
  return {
    ...help,
    flags,
    async run(args) {
      const parsed = parseFlags(flags, args);
      return await (await load()).run(parsed);
    },
  };
}

export const COMMANDS = {
  status: subcommand(STATUS_FLAGS, () => import("./status/run.js"), {
    usage: "[NAME...] [flags]",
    summary: "List budgets, and say which have room.",
    examples: { "Every budget in the cluster": "-A", "Follow one budget": "-n shop db --watch" },
  }),
  explain: subcommand(EXPLAIN_FLAGS, () => import("./explain/run.js"), {
    usage: "(POD | --node NODE) [flags]",
    summary: "Say whether a pod could go now, or how a drain would go.",
    examples: { "Why is this pod not evicted?": "shop/db-0", "What does this drain wait for?": "--node node-1" },
  }),
  doctor: subcommand(DOCTOR_FLAGS, () => import("./doctor/run.js"), {
    usage: "[flags]",
    summary: "Check an installation, and say how to fix what is wrong.",
    examples: { "Check the guard in one cluster": "--context cluster-a" },
  }),
  certs: subcommand(CERTS_FLAGS, () => import("./certs/run.js"), {
    usage: "--cluster NAME=HOST ... [flags]",
    summary: "Make a CA and each cluster's certificates.",
    examples: {
      "Secrets and chart values for two clusters": "--format=secrets --cluster a=a.example --cluster b=b.example",
      "Add a third cluster later": "--format=secrets --cluster c=c.example",
    },
  }),
  probe: subcommand(PROBE_FLAGS, () => import("./probe/run.js"), {
    usage: "(--prometheus URL --query PROMQL | --http URL) [flags]",
    summary: "Serve a probe that asks Prometheus or a URL.",
    examples: {
      "Let pods go only while the replicas keep up": `--certs-dir certs --prometheus http://prometheus:9090 \\\n    --query 'max(replica_lag_seconds{namespace="$namespace"}) < 5'`,
      "Ask the pod itself": "--certs-dir certs --http 'http://$pod.db.$namespace:8080/safe'",
    },
  }),
  demo: subcommand(DEMO_FLAGS, () => import("./demo/run.js"), {
    usage: "[flags]",
    summary: "Watch three simulated clusters share one budget.",
    examples: { "Keep the clusters running, to try commands on them": "--keep" },
  }),
  serve: subcommand(SERVE_FLAGS, () => import("./serve/run.js"), {
    usage: "[flags]",
    summary: "Guard this cluster. This is the default command.",
    examples: {
      "Guard cluster a, whose peer is b":
        "--cluster-id=a --remote-endpoints=b.example:443 \\\n    --webhook-certs-dir=certs/webhook --controller-certs-dir=certs/controller",
    },
  }),
} as const satisfies Record<string, Subcommand>;
