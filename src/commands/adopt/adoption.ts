// Makes one budget of ours from the copies of a native one.

import { unstableLabel } from "../../core/messages/spec-summary.js";
import { formatLimit, type Limit } from "../../core/model/limit.js";
import { salvageSelector } from "../../core/model/selector.js";
import { parseBudget, type Spec } from "../../kube/objects/budget.js";
import { asksForInstances } from "../shared/cloudnative-pg.js";
import type { Copy } from "./copies.js";
import { type FleetLimit, fleetLimitOf } from "./limit.js";
import { validNameFor } from "./names.js";

/** These apply what a person wrote, and keep nothing in step with a workload. */
const INSTALLERS = /^(helm|tiller|kustomize|argo-?cd|flux|terraform|pulumi|kubectl|tanka|skaffold|spinnaker)/i;

/** These need a majority of their members, and a name often gives them away. */
const QUORUM_SYSTEMS = /etcd|zookeeper|\bzk\b|consul|vault|\braft|quorum|\bnats|cockroach|galera|mongo|rabbitmq/i;

export interface Adoption {
  readonly namespace: string;
  readonly name: string;
  /** Undefined if it is left out. */
  readonly spec: Spec | undefined;
  /** What was changed and why, or why it is left out. */
  readonly changes: readonly string[];
  /** What needs a person. */
  readonly questions: readonly string[];
}

/** All that was read. */
export interface Fleet {
  readonly contexts: readonly string[];
  readonly copies: readonly Copy[];
  /** By NAMESPACE/NAME, the contexts that have a budget of ours. */
  readonly existing: ReadonlyMap<string, readonly string[]>;
  /** By namespace, the names of all its native budgets. */
  readonly nativeNames: ReadonlyMap<string, ReadonlySet<string>>;
}

type Copies = readonly [Copy, ...Copy[]];

export const keyOf = ({ namespace, name }: Pick<Copy, "namespace" | "name">): string => `${namespace}/${name}`;
const contextsOf = (copies: readonly Copy[]): string => copies.map(({ context }) => context).join(", ");
const formatSelector = ({ selector }: Copy): string =>
  selector ? `{${salvageSelector(selector).selector.key}}` : "no selector";
const written = ({ value, percent }: Limit): number | string => (percent ? `${value}%` : value);

function reasonToLeaveOut(copies: Copies, name: string, { existing }: Fleet): string | undefined {
  const there = existing.get(keyOf({ namespace: copies[0].namespace, name }));
  if (there)
    return `A budget ${name === copies[0].name ? "of this name" : `named ${name}`} exists in ${there.join(", ")}, and applying this one would replace it.`;
  if (copies.every(({ selector }) => !selector))
    return "Its selector is absent. A native budget then selects nothing, and ours would select everything in the namespace. If it was meant to protect pods, give it a selector and adopt it again.";
  const isGuards = copies.every(({ selector }) => selector?.matchLabels?.["app.kubernetes.io/name"] === "x-pdb");
  return isGuards ? "It is the guard's own, and the guard does not judge its own pods." : undefined;
}

function differences(copies: Copies): string | false {
  const termsOf = (copy: Copy): string =>
    `${formatLimit(copy.limit)} of ${formatSelector(copy)}${copy.allowsUnhealthy ? " with AlwaysAllow" : ""}`;
  const kinds = Map.groupBy(copies, termsOf);
  const each = [...kinds].map(([terms, own]) => `${contextsOf(own)}: ${terms}`);
  return (
    kinds.size > 1 &&
    `The copies differ (${each.join("; ")}). This has the strictest limit that has room, and the first selector. Choose what is right.`
  );
}

function absences(copies: Copies, fleet: Fleet): string | false {
  const [first] = copies;
  const lacking = fleet.contexts.filter((context) => !copies.some((copy) => copy.context === context));
  if (lacking.length === 0) return false;
  const namesakes = fleet.copies.filter(
    (other) =>
      other.name === first.name && lacking.includes(other.context) && formatSelector(other) === formatSelector(first),
  );
  const namespaces = [...new Set([first, ...namesakes].map(({ namespace }) => namespace))].sort();
  const advice =
    namespaces.length > 1
      ? `The same name and selector are in other namespaces. If that is one workload, give each of these budgets namespaces: [${namespaces.join(", ")}].`
      : "Ours counts matching pods in every cluster, and protects them only where you apply it.";
  return `It is only in ${contextsOf(copies)}, and not in ${lacking.join(", ")}. ${advice}`;
}

function operatorOf({ metadata }: Copy): string | undefined {
  const [owner] = metadata.ownerReferences ?? [];
  const manager = metadata.labels?.["app.kubernetes.io/managed-by"];
  if (owner) return `${owner.kind} ${owner.name}`;
  return manager && !INSTALLERS.test(manager) ? manager : undefined;
}

function questionsAbout(copies: Copies, spec: Spec, fleet: Fleet): string[] {
  const [{ namespace, metadata }] = copies;
  const operator = copies.map(operatorOf).find(Boolean);
  const uncounted = copies.find(({ size }) => size.error);
  const questions = [
    differences(copies),
    absences(copies, fleet),
    operator &&
      `An operator owns the native budget (${operator}). It may change that one as the workload changes, and will not change this one. See "Budgets for operators" in the manual.`,
    copies.some(({ limit }) => !limit) &&
      "A native budget with no limit lets no pod be evicted, which may not be meant.",
    uncounted &&
      `Its pods in ${uncounted.context} could not be counted, so the native status's number stands in: ${uncounted.size.error}`,
    copies.every(({ size }) => size.owned + size.bare.length === 0) &&
      "It selects no pods, so nothing tells whether this limit is right.",
    namespace === "kube-system" &&
      "Each cluster probably has this service for itself. Then it needs no budget that spans clusters.",
    unstableLabel(parseBudget({ metadata, spec }))?.message,
  ];
  return questions.filter((question): question is string => Boolean(question));
}

/** An operator may not try a delete again, or may stop its other work until the delete has passed. */
function isRunByOperator(copy: Copy): boolean {
  const hasItsLabels = asksForInstances(salvageSelector(copy.selector ?? {}).selector);
  return operatorOf(copy) !== undefined || copy.size.hasCloudNativePg || hasItsLabels;
}

/** Why the budget is to judge only evictions, if it is. */
function reasonToAllowDeletes(copies: readonly Copy[], room: number): string | undefined {
  if (room === 0)
    return "It never has room, so deletePolicy: Allow keeps deletes and rollouts possible, as they are now.";
  if (!copies.some(isRunByOperator)) return undefined;
  return "An operator runs these pods, and may not cope with a refused delete. So deletePolicy: Allow judges only evictions, as the native budget does.";
}

function quorumAdvice(copies: readonly Copy[], { limit, room, pods }: FleetLimit): string | false {
  const isNamedSo = copies.some((copy) => QUORUM_SYSTEMS.test(`${copy.name} ${formatSelector(copy)}`));
  const isShapedSo = copies.some(({ size }) => size.isStateful) && pods % 2 === 1;
  const keepsMajority = room > 0 && 2 * room < pods;
  return (
    limit.field === "maxUnavailable" &&
    keepsMajority &&
    (isNamedSo || isShapedSo) &&
    `If these ${pods} pods are one quorum, write minAvailable: ${pods - room} instead, since under maxUnavailable a scale-down lowers the number that must stay. See "A quorum" under "Choose a budget" in the manual.`
  );
}

export function adopt(copies: Copies, fleet: Fleet): Adoption {
  const [{ namespace, name: nativeName }] = copies;
  const name = validNameFor(nativeName, fleet.nativeNames.get(namespace) ?? new Set());
  const reason = reasonToLeaveOut(copies, name, fleet);
  if (reason) return { namespace, name: nativeName, spec: undefined, changes: [reason], questions: [] };

  const selecting = copies.filter(({ selector }) => selector);
  const fleetLimit = fleetLimitOf(selecting);
  const { limit, room, why } = fleetLimit;
  const whyDeletesPass = reasonToAllowDeletes(selecting, room);
  const spec: Spec = {
    [limit.field]: written(limit),
    enforcement: "Warn",
    ...(whyDeletesPass && { deletePolicy: "Allow" }),
    ...(selecting.every(({ allowsUnhealthy }) => allowsUnhealthy) && { unhealthyPodEvictionPolicy: "AlwaysAllow" }),
    selector: selecting[0]?.selector,
  };
  const changes = [
    name !== nativeName && `The name ${nativeName} is not valid for our resource, and became ${name}.`,
    why,
    quorumAdvice(selecting, fleetLimit),
    whyDeletesPass ?? "Deletes and rollouts are now governed too, and not only evictions.",
  ].filter((change): change is string => Boolean(change));
  return {
    namespace,
    name,
    spec,
    changes,
    questions: [...fleetLimit.questions, ...questionsAbout(copies, spec, fleet)],
  };
}
