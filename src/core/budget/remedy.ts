import type { Assessment } from "./assessment.js";
import { type Budget, FORGET_MEMBERS } from "./budget.js";
import { isCounted, isUncounted, type Row, total, type UnhealthyPod } from "./counts.js";
import { spellLimit } from "./limit.js";
import { plural } from "./text.js";

export const FORGET_ADVICE = "If a missing member was removed on purpose, forget it with:";

export interface Obstacle {
  readonly reason: "LimitTooStrict" | "PartialSelection";
  /** Why, and what to change. */
  readonly message: string;
  /** A limit that would leave room. */
  readonly looser?: Readonly<Record<string, number>>;
}

/** Says that the selector leaves out pods which their owner's scale counts, if it does. */
export function partialSelection(rows: readonly Row[]): string | undefined {
  const partial = rows.filter(isCounted).filter(({ counts }) => counts.unselected);
  const each = partial.map(({ cluster, counts }) => `${counts.expected - (counts.unselected ?? 0)} in ${cluster}`);
  return partial.length > 0
    ? `The selector selects only some of the owner's pods, while the owner's scale counts them all. Set spec.expectedPods in each cluster to the number that it should select (now ${each.join(", ")}), or select them all.`
    : undefined;
}

/** Set if there would be no room even with every pod healthy. */
export function permanentObstacle(budget: Budget, rows: readonly Row[], assessment: Assessment): Obstacle | undefined {
  const { expected, healthy, desired, isComplete } = assessment;
  const { limit } = budget;
  if (!limit || !isComplete || healthy > desired || assessment.secondLimit > 0) return undefined;
  if (desired < expected) {
    const message = desired >= expected - total(rows, "unselected") ? partialSelection(rows) : undefined;
    return message === undefined ? undefined : { reason: "PartialSelection", message };
  }
  const growthHelps = limit.field === "minAvailable" && !(limit.percent && limit.value >= 100);
  const looser =
    limit.field === "minAvailable" && expected > 0
      ? { minAvailable: expected - 1 }
      : { [limit.field]: Number(limit.field === "maxUnavailable") };
  return {
    reason: "LimitTooStrict",
    looser,
    message: `${spellLimit(limit)} leaves no room even when all ${expected} pods are healthy. It lifts only with a looser limit, such as ${Object.entries(looser).flat().join(": ")}${growthHelps ? ", or with more replicas" : ""}.`,
  };
}

/** The command that forgets the members which are missing, if any are. It works for those of other clusters too. */
export function forgetCommand(
  { namespace, name }: Pick<Budget, "namespace" | "name">,
  rows: readonly Row[],
): string | undefined {
  const members = rows
    .filter(isCounted)
    .flatMap(({ counts }) => counts.unhealthy.flatMap(({ member }) => member ?? []));
  return members.length > 0
    ? `kubectl -n ${namespace} annotate --overwrite xpdb ${name} ${FORGET_MEMBERS}=${members.slice(0, 3).join(",")}`
    : undefined;
}

export function spellPod({ namespace, name }: UnhealthyPod): string {
  return namespace ? `${namespace}/${name}` : name;
}

export function spellState({ state, secondsLeft }: UnhealthyPod): string {
  return secondsLeft ? `${state}, with ${secondsLeft} s of minReadySeconds left` : state;
}

/** Names the pods to wait for. Missing members come first, since the command that forgets them follows. */
export function awaitedPods(rows: readonly Row[], shortfall: number): string {
  const awaited = rows
    .filter(isCounted)
    .flatMap(({ cluster, counts }) => counts.unhealthy.map((pod) => ({ ...pod, cluster })))
    .sort((a, b) => Number(b.member !== undefined) - Number(a.member !== undefined))
    .map((pod) => `${spellPod(pod)} in ${pod.cluster} is ${spellState(pod)}`);
  const examples = awaited.length > 0 ? ` (${awaited.slice(0, 3).join(", ")})` : "";
  return `It lifts with ${plural(shortfall, "more healthy pod")}${examples}.`;
}

/** Says why some pods are not counted as healthy, under a limit that otherwise does without their owners. */
export function unknownOwners(rows: readonly Row[]): string[] {
  return rows
    .filter(isCounted)
    .filter(({ counts }) => counts.sizeError && counts.unhealthy.some(({ state }) => state === "OwnerUnknown"))
    .slice(0, 1)
    .map(
      ({ cluster, counts }) =>
        `A pod whose owner cannot be read may be about to go. Cluster ${cluster} says: ${counts.sizeError?.replace(/\.?$/, ".")}`,
    );
}

/** Adds a sentence to a refusal. A command stays last, where it can be copied. */
export function withNote(message: string, note: string | undefined): string {
  if (!note) return message;
  if (message.includes(FORGET_ADVICE)) return message.replace(FORGET_ADVICE, () => `${note} ${FORGET_ADVICE}`);
  return message.endsWith(".") ? `${message} ${note}` : `${message}. ${note}`;
}

function leftOut(rows: readonly Row[], cause: "isUnlisted" | "isTooOld", advice: string): string | undefined {
  const each = rows
    .filter(isUncounted)
    .filter((row) => row[cause])
    .map(({ cluster, failure }) => `Cluster ${cluster} is left out: ${failure}.`);
  return each.length > 0 ? `${each.join(" ")} ${advice}` : undefined;
}

export function unlistedClusters(rows: readonly Row[]): string | undefined {
  return leftOut(rows, "isUnlisted", "Add it to the chart's controller.remoteEndpoints here.");
}

export function tooOldClusters(rows: readonly Row[]): string | undefined {
  return leftOut(rows, "isTooOld", "Upgrade that guard, or take the field out of the budget.");
}
