// A limit for the fleet that says what each cluster's native one said: how many pods the workload can lose.
import { desiredHealthy, type Limit, spellLimit } from "../../core/budget/limit.js";
import { plural } from "../../core/budget/text.js";
import type { Copy } from "./copies.js";

export interface FleetLimit {
  readonly limit: Limit;
  /** With every pod healthy. */
  readonly room: number;
  /** What was changed, and why. */
  readonly why: string;
}

const wholeNumber = (field: Limit["field"], value: number): Limit => ({ field, value, percent: false });
const roomUnder = (limit: Limit, pods: number): number => Math.max(0, pods - desiredHealthy(limit, pods));
const podsOf = (copies: readonly Copy[]): number => copies.reduce((sum, { size }) => sum + size.pods, 0);

/** Kubernetes evicts nothing under a native budget that has no limit. */
const limitOf = ({ limit }: Copy): Limit => limit ?? wholeNumber("maxUnavailable", 0);

/** A whole-number maxUnavailable means the same at any size. */
function roomOf(copy: Copy): number {
  const limit = limitOf(copy);
  return limit.field === "maxUnavailable" && !limit.percent ? limit.value : roomUnder(limit, copy.size.pods);
}

/** With no pods anywhere, nothing tells how many a minAvailable was meant to spare. */
function withoutPods(copies: readonly Copy[]): FleetLimit {
  const limits = copies.map(limitOf);
  const [first] = limits as [Limit, ...Limit[]];
  const alike = limits.filter(({ field, percent }) => field === first.field && percent === first.percent);
  const values = alike.map(({ value }) => value);
  if (first.field === "minAvailable" && !first.percent) {
    const limit = wholeNumber(
      "minAvailable",
      values.reduce((sum, value) => sum + value, 0),
    );
    return { limit, room: 0, why: `${spellLimit(limit)} is the sum of the clusters' own.` };
  }
  const limit = { ...first, value: first.field === "minAvailable" ? Math.max(...values) : Math.min(...values) };
  return { limit, room: 0, why: `${spellLimit(limit)} is as it was, and now holds for all clusters together.` };
}

export function fleetLimitOf(all: readonly Copy[]): FleetLimit {
  const copies = all.filter(({ size }) => size.pods > 0);
  const [first] = copies;
  if (!first) return withoutPods(all);

  const pods = podsOf(copies);
  const original = limitOf(first);
  const isAlike = copies.every((copy) => spellLimit(limitOf(copy)) === spellLimit(original));
  const least = Math.min(...copies.map(roomOf));
  const hasBarePods = copies.some(({ size }) => size.hasBarePods);
  const isKept = original.percent || original.field === "maxUnavailable" || original.value === 0;
  if (isAlike && isKept && !hasBarePods && (least > 0 || original.field === "maxUnavailable")) {
    const room = roomUnder(original, pods);
    const why = `${spellLimit(original)} is as it was. It now holds for all ${plural(pods, "pod")} together, and gives room for ${room}.`;
    return { limit: original, room, why };
  }

  const limit =
    hasBarePods && least > 0
      ? wholeNumber("minAvailable", Math.max(0, pods - least))
      : wholeNumber("maxUnavailable", least);
  const each = copies.map((copy) => `${roomOf(copy)} of ${copy.size.pods} in ${copy.context}`);
  const plainRoom = roomUnder(original, pods);
  const sentences = [
    `${isAlike ? spellLimit(first.limit) : "The limit"} became ${spellLimit(limit)}.`,
    `The native budgets let ${each.join(", ")} go, so the workload can lose ${least}.`,
    isAlike && plainRoom > least && `A plain copy would give room for ${plainRoom}.`,
    limit.field === "minAvailable" &&
      "It is a minAvailable because some pods have no owner to say how many there should be.",
  ];
  return { limit, room: least, why: sentences.filter(Boolean).join(" ") };
}
