import type { MessageInitShape } from "@bufbuild/protobuf";
import type {
  Cluster,
  GetStateResponse,
  GetStateResponseSchema,
  LabelSelector,
  LabelSelectorSchema,
} from "../../gen/state/v1/state_pb.js";
import { type Counts, LISTED_PODS } from "../budget/counts.js";
import { parseSelector, type Scope } from "../budget/selector.js";
import { isNamespace, plain, quoted } from "../budget/text.js";
import { RefusalError } from "../budget/verdict.js";
import type { Identity } from "../protocol/ports.js";

interface WireScope {
  readonly namespace: string;
  readonly labelSelector: MessageInitShape<typeof LabelSelectorSchema>;
}

/** x-pdb needs the selector present even when it is empty. */
export function scopeToWire({ namespace, selector: { written } }: Scope): WireScope {
  const matchExpressions = (written.matchExpressions ?? []).map(({ key, operator, values = [] }) => ({
    key,
    operator,
    values: [...values],
  }));
  return { namespace, labelSelector: { matchLabels: { ...written.matchLabels }, matchExpressions } };
}

export function scopeFromWire({
  namespace,
  labelSelector,
}: {
  namespace: string;
  labelSelector?: LabelSelector;
}): Scope {
  if (!isNamespace(namespace)) throw new RefusalError("InvalidRequest", `${quoted(namespace)} is not a namespace`);
  const matchExpressions = labelSelector?.matchExpressions.map(({ key = "", operator = "", values }) => ({
    key,
    operator,
    values,
  }));
  return { namespace, selector: parseSelector({ matchLabels: labelSelector?.matchLabels, matchExpressions }) };
}

export function countsToWire(counts: Counts, cluster?: Identity): MessageInitShape<typeof GetStateResponseSchema> {
  return {
    desiredHealthy: Math.min(counts.expected, 2 ** 31 - 1),
    healthy: counts.healthy,
    cluster,
    contested: counts.contested,
    ageMs: Math.ceil(counts.ageMs),
    unhealthyPods: [...counts.unhealthy],
    leaving: counts.leaving,
  };
}

export function countsFromWire(state: GetStateResponse): Counts {
  const { desiredHealthy: expected, healthy, contested, leaving, ageMs } = state;
  if (expected < 0 || healthy < 0) throw new Error(`it reports negative counts: ${healthy} healthy of ${expected}`);
  const unhealthy = state.unhealthyPods
    .slice(0, LISTED_PODS)
    .map((pod) => ({ name: plain(pod.name, 253), state: plain(pod.state, 32) }));
  return { expected, healthy, contested, leaving, ageMs, unhealthy };
}

export function identityFromWire(cluster: Cluster | undefined): Identity | undefined {
  return cluster?.uid ? { uid: plain(cluster.uid), name: plain(cluster.name, 64) } : undefined;
}
