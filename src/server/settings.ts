import type { Pacing } from "../core/model/budget.js";
import type { Needs } from "../kube/reads/permissions.js";
import type { Endpoint } from "../rpc/endpoint.js";
import type { Address } from "../support/telemetry/endpoints.js";

/** How a guard is set up. Each setting has the name of the flag that gives it, by which errors refer to it. */
export interface Settings {
  readonly "cluster-id": string;
  readonly "pod-id": string;
  readonly "remote-endpoints": readonly Endpoint[];
  readonly namespace: string;
  readonly "webhook-port": number;
  readonly "webhook-certs-dir": string;
  readonly "webhook-client-ca": string;
  readonly "controller-port": number;
  readonly "controller-certs-dir": string;
  readonly "allowed-peers": readonly string[];
  readonly "bind-address": string;
  readonly "metrics-bind-address": Address | undefined;
  readonly "health-probe-bind-address": Address | undefined;
  readonly kubeconfig: string;
  readonly "kube-context": string;
  readonly "dry-run": boolean;
  readonly "wake-controllers": boolean;
  readonly "annotate-pods": boolean;
  readonly "exempt-deletes-by": readonly string[];
  readonly "default-pacing": Pacing;
  readonly "lease-store": "kubernetes" | "memory";
  /** In milliseconds, as is the next. */
  readonly "collection-delete-timeout": number;
  readonly "shutdown-delay": number;
}

/** What decides which permissions a guard needs. */
export function needsOf(flags: Settings): Needs {
  return {
    leaseNamespace: flags["lease-store"] === "memory" ? undefined : flags.namespace,
    annotatesPods: flags["annotate-pods"],
  };
}
