import type { MessageInitShape } from "@bufbuild/protobuf";
import type {
  Cluster,
  CountOptions,
  CountOptionsSchema,
  GetStateResponse,
  GetStateResponseSchema,
  LabelSelector,
  LabelSelectorSchema,
} from "../../gen/state/v1/state_pb.js";
import { type Counts, LISTED_PENDING, LISTED_PODS } from "../core/model/counts.js";
import { groupOf, MAX_GROUP_KEYS, type Scope, selectorOfGroup } from "../core/model/group.js";
import { type CountQuery, createQuery } from "../core/model/query.js";
import { parseSelector } from "../core/model/selector.js";
import { isNamespace, plain, quoted } from "../core/model/text.js";
import { RefusalError } from "../core/model/verdict.js";
import type { Identity } from "../core/peers/peer.js";
import { MAX_KNOWN_CLUSTERS } from "../core/peers/topology.js";
import type { ReportedWait } from "../core/turns/turns.js";
import { namespacesFault, otherNamespaces } from "../kube/objects/budget.js";
import { fleetCountsFromWire, fleetCountsToWire } from "./wire-fleet.js";
import { waitToWire } from "./wire-waits.js";

interface WireScope {
  readonly namespace: string;
  readonly labelSelector: MessageInitShape<typeof LabelSelectorSchema>;
}

/** The Go original needs the selector present even when it is empty. */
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

export function queryToWire(
  query: CountQuery,
  clusterUid?: string,
): WireScope & { readonly options: MessageInitShape<typeof CountOptionsSchema> } {
  const { namespace, sizeOptional, minReadySeconds } = query;
  const group = query.group && {
    parent: scopeToWire({ namespace, selector: query.group.parent }).labelSelector,
    keys: [...query.group.keys],
    labels: query.group.labels,
  };
  const options = {
    sizeOptional,
    takesTurns: true,
    minReadySeconds: Math.min(minReadySeconds, 2 ** 31),
    group,
    budget: query.name,
    clusterUid,
    isIdle: !query.isEnforced,
    forgetMissingAfterSeconds:
      query.forgetting && Math.min(Math.max(0, Math.trunc(query.forgetting.afterSeconds) || 0), 2 ** 31),
    judgesJob: query.judgesJob,
    namespaces: [...query.namespaces],
    topologyKey: query.topologyKey,
    holdsDeletedOwners: query.retainsDeletedOwners,
  };
  return { ...scopeToWire(query), options };
}

export function groupKeysFromWire(keys: readonly string[]): readonly string[] {
  if (keys.length > MAX_GROUP_KEYS)
    throw new RefusalError("InvalidRequest", `at most ${MAX_GROUP_KEYS} keys make a group`);
  parseSelector({ matchExpressions: keys.map((key) => ({ key, operator: "Exists" })) });
  return keys;
}

function fleetFieldsFromWire(
  namespace: string,
  options: CountOptions | undefined,
): Pick<CountQuery, "namespaces" | "topologyKey" | "retainsDeletedOwners"> {
  const { namespaces = [], topologyKey, holdsDeletedOwners = false } = options ?? {};
  const fault = namespacesFault(namespaces);
  if (fault) throw new RefusalError("InvalidRequest", fault.replace("spec.", ""));
  if (topologyKey) parseSelector({ matchExpressions: [{ key: topologyKey, operator: "Exists" }] });
  return {
    namespaces: otherNamespaces(namespace, namespaces),
    topologyKey: topologyKey || undefined,
    retainsDeletedOwners: holdsDeletedOwners,
  };
}

/** `more` has what ListStates sends beside the options. */
export function queryFromWire(
  request: Parameters<typeof scopeFromWire>[0] & { options?: CountOptions },
  more: Partial<CountQuery> = {},
): CountQuery {
  const { sizeOptional, minReadySeconds, isIdle, judgesJob, group: given } = request.options ?? {};
  const afterSeconds = request.options?.forgetMissingAfterSeconds;
  const query = {
    ...scopeFromWire(request),
    ...fleetFieldsFromWire(request.namespace, request.options),
    ...{ sizeOptional, minReadySeconds, isEnforced: !isIdle, judgesJob },
    name: plain(request.options?.budget ?? "", 253) || undefined,
    cluster: plain(request.options?.clusterUid ?? "", 64),
    forgetting: afterSeconds === undefined ? undefined : { afterSeconds, members: [] },
    ...more,
  };
  if (!given) return createQuery(query);
  const parent = scopeFromWire({ namespace: query.namespace, labelSelector: given.parent }).selector;
  const group = groupOf(parent, groupKeysFromWire(given.keys), given.labels);
  if (selectorOfGroup(group).key === query.selector.key) return createQuery({ ...query, group });
  throw new RefusalError("InvalidRequest", "the selector is not that of the group");
}

export function countsToWire(
  counts: Counts,
  waits: readonly ReportedWait[],
  cluster?: Identity,
): MessageInitShape<typeof GetStateResponseSchema> {
  return {
    desiredHealthy: Math.min(counts.expected, 2 ** 31 - 1),
    surplus: Math.min(counts.surplus ?? 0, 2 ** 31 - 1),
    healthy: counts.healthy,
    cluster,
    contested: counts.pendingApproval,
    contestedBy: [...(counts.pendingIds ?? [])],
    ageMs: Math.min(Math.ceil(counts.ageMs), 2 ** 31),
    unhealthyPods: counts.unhealthy.map((pod) => ({ ...pod, secondsLeft: Math.min(pod.secondsLeft ?? 0, 2 ** 31) })),
    leaving: counts.leaving,
    sizeError: counts.sizeError,
    isDeclared: counts.isDeclared,
    ...fleetCountsToWire(counts),
    waits: waits.map(waitToWire),
    knownClusters: [...(counts.knownClusters ?? [])],
  };
}

export function countsFromWire(state: GetStateResponse): Counts {
  const { desiredHealthy: expected, healthy, contested, leaving, isDeclared, ageMs } = state;
  if (expected < 0 || healthy < 0) throw new Error(`it reports negative counts: ${healthy} healthy of ${expected}`);
  const unhealthy = state.unhealthyPods
    .slice(0, LISTED_PODS)
    .map(({ name, state: how, member = "", secondsLeft, namespace }) => ({
      name: plain(name, 253),
      ...(isNamespace(namespace) && { namespace }),
      state: plain(how, 32),
      // It ends up in a command that someone pastes into a shell.
      ...(/^[-.\w]{1,300}$/.test(member) && { member }),
      ...(secondsLeft > 0 && { secondsLeft }),
    }));
  const knownClusters = state.knownClusters
    .slice(0, MAX_KNOWN_CLUSTERS)
    .map(({ uid, name }) => ({ uid: plain(uid), name: plain(name) }));
  const sizeError = state.sizeError === undefined ? undefined : plain(state.sizeError, 512);
  return {
    expected,
    surplus: Math.min(state.surplus, expected),
    healthy,
    pendingApproval: contested,
    pendingIds: state.contestedBy.slice(0, Math.min(contested, LISTED_PENDING)),
    leaving,
    isDeclared,
    ...fleetCountsFromWire(state),
    sizeError,
    knownClusters,
    ageMs,
    unhealthy,
  };
}

export function identityFromWire(cluster: Cluster | undefined): Identity | undefined {
  return cluster?.uid ? { uid: plain(cluster.uid), name: plain(cluster.name, 64) } : undefined;
}
