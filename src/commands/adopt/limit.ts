// One limit for the fleet. It is never looser than the tightest cluster that has room today, and it has room itself
// unless the native budgets are meant to stop every eviction.

import { desiredHealthy, formatLimit, type Limit } from "../../core/model/limit.js";
import { plural } from "../../core/model/text.js";
import type { Copy } from "./copies.js";

export interface FleetLimit {
  readonly limit: Limit;
  /** With every pod healthy. */
  readonly room: number;
  /** How many pods the workload has, in all clusters. */
  readonly pods: number;
  /** What was changed, and why. */
  readonly why: string;
  /** What needs a person. */
  readonly questions: readonly string[];
}

/** One cluster's part of the workload. */
interface Part {
  readonly context: string;
  readonly limit: Limit;
  readonly pods: number;
  /** With every pod healthy. */
  readonly room: number;
  /** Its pods have no owner. */
  readonly isBare: boolean;
  /** Pods with no owner that only happen to match, as one that was made for debugging does. */
  readonly strays: readonly string[];
}

const wholeNumber = (field: Limit["field"], value: number): Limit => ({ field, value, percent: false });
const roomUnder = (limit: Limit, pods: number): number => Math.max(0, pods - desiredHealthy(limit, pods));
const sum = (numbers: readonly number[]): number => numbers.reduce((total, each) => total + each, 0);
const isWholeMinimum = ({ field, percent }: Limit): boolean => field === "minAvailable" && !percent;

/** It has no room at any size. */
function forbidsEvictions({ field, value, percent }: Limit): boolean {
  return field === "maxUnavailable" ? value === 0 : percent && value >= 100;
}

function partOf({ context, limit: written, size: { owned, bare } }: Copy, isAnyOwned: boolean): Part {
  // Kubernetes evicts nothing under a native budget that has no limit.
  const limit = written ?? wholeNumber("maxUnavailable", 0);
  // Only a whole-number minAvailable makes a native budget work for pods with no owner.
  const isBare =
    owned === 0 && bare.length > 0 && (!isAnyOwned || (isWholeMinimum(limit) && bare.length > limit.value));
  const pods = isBare ? bare.length : owned;
  return { context, limit, pods, room: roomUnder(limit, pods), isBare, strays: isBare ? [] : bare };
}

/** Where no cluster has room, one pod is the least that lets a drain end. */
function roomWithoutEvidence(parts: readonly Part[], pods: number): number {
  const allowing = parts.map(({ limit }) => limit).filter((limit) => !forbidsEvictions(limit));
  // A budget that let the only pod go would protect nothing.
  if (allowing.length === 0 || pods === 1) return 0;
  if (pods > 0) return 1;
  return Math.min(...allowing.map(({ field, value, percent }) => (field === "maxUnavailable" && !percent ? value : 1)));
}

/** The tightest cluster's percentage as one of all the pods, so that the room still follows the workload's size. */
function scaledPercentage({ limit, pods: own, room }: Part, pods: number): Limit | undefined {
  if (!limit.percent) return undefined;
  if (own === pods) return limit;
  const share = limit.field === "maxUnavailable" ? Math.min(100, limit.value) : 100 - limit.value;
  const value = Math.floor(Math.min(share * own, 100 * room) / pods);
  const scaled: Limit = { field: "maxUnavailable", value, percent: true };
  return roomUnder(scaled, pods) === room ? scaled : undefined;
}

function limitFor(parts: readonly Part[], tightest: Part | undefined, room: number, pods: number): Limit {
  if (room > 0 && pods > 0 && parts.some(({ isBare }) => isBare))
    return wholeNumber("minAvailable", pods + sum(parts.map(({ strays }) => strays.length)) - room);
  return (tightest && scaledPercentage(tightest, pods)) ?? wholeNumber("maxUnavailable", room);
}

function explanation(parts: readonly Part[], limit: Limit, room: number, pods: number): string {
  const [{ limit: original }] = parts as [Part];
  const isAlike = parts.every((part) => formatLimit(part.limit) === formatLimit(original));
  if (isAlike && formatLimit(limit) === formatLimit(original)) {
    const all = pods > 0 ? `all ${plural(pods, "pod")}` : "all clusters";
    return `${formatLimit(limit)} is as it was. It now holds for ${all} together, and gives room for ${room}.`;
  }
  const each = parts.map((part) => `${part.room} of ${part.pods} in ${part.context}`);
  const plainRoom = roomUnder(original, pods);
  const sentences = [
    `${isAlike ? formatLimit(original) : "The limit"} became ${formatLimit(limit)}.`,
    pods > 0 && `The native budgets let ${each.join(", ")} go, and this one lets ${room} of all ${pods} go.`,
    isAlike && plainRoom > room && `A plain copy would give room for ${plainRoom}.`,
    isWholeMinimum(limit) && "It is a minAvailable because the pods have no owner to say how many there should be.",
  ];
  return sentences.filter(Boolean).join(" ");
}

function questionsAbout(parts: readonly Part[], room: number): string[] {
  const full = parts.filter((part) => part.pods > 0 && part.room === 0).map(({ context }) => context);
  const strays = parts.flatMap(({ context, strays: names }) => names.map((name) => `${name} in ${context}`));
  const named = `${strays.slice(0, 5).join(", ")}${strays.length > 5 ? ", and more" : ""}`;
  const questions = [
    room === 0 && "It lets no pod be evicted, so a drain of their nodes never ends. Loosen it unless that is meant.",
    room > 0 &&
      full.length > 0 &&
      `The native budget in ${full.join(", ")} has no room even with every pod healthy, while this one has room for ${room}. If the workload can lose a pod there, loosen the native budget, or drains there stay stuck.`,
    strays.length > 0 &&
      `It also selects pods that have no owner: ${named}. The limit was worked out without them, but one that is not Ready would use up room. Delete them, or change their labels.`,
  ];
  return questions.filter((question): question is string => Boolean(question));
}

export function fleetLimitOf(copies: readonly Copy[]): FleetLimit {
  const isAnyOwned = copies.some(({ size }) => size.owned > 0);
  const all = copies.map((copy) => partOf(copy, isAnyOwned));
  const pods = sum(all.map((part) => part.pods));
  const parts = pods > 0 ? all.filter((part) => part.pods > 0) : all;
  const [tightest] = parts.filter((part) => part.room > 0).sort((a, b) => a.room - b.room);
  const room = tightest?.room ?? roomWithoutEvidence(parts, pods);
  const limit = limitFor(all, tightest, room, pods);
  return { limit, room, pods, why: explanation(parts, limit, room, pods), questions: questionsAbout(all, room) };
}
