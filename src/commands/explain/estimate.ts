// How long drains take: a small simulation of each budget's room, its pacing and kubectl's retries.

import { LOCK_MS } from "../../core/leases/entries.js";
import type { Budget } from "../../core/model/budget.js";
import { type Pod, unhealthyStateOf } from "../../core/model/pod.js";
import { assess } from "../../core/rules/judge.js";
import { rowsOf } from "../../core/status/cluster-status.js";
import { storedStatus } from "../../core/status/status.js";
import { keyOfRoom, recovered, roomOfUnlistedGroup, storedClusters } from "./forecast.js";
import type { Explained } from "./pods.js";
import type { Native, Surroundings } from "./surroundings.js";

/** For pods that do not show how long they took. */
const USUAL_START_MS = 30_000;
/** A pod that turned Ready later than this after it was made has probably been unready in between. */
const LONGEST_START_MS = 1_800_000;
/** `kubectl drain` tries again this often. */
const RETRY_MS = 5_000;

export interface TimedPod extends Pod {
  readonly createdAt: number;
}

/** How long a pod of each owner takes from being made to being Ready, going by the median of those that run. */
export function startTimes(pods: readonly TimedPod[]): (pod: Pod) => number {
  const medians = new Map<string | undefined, number | undefined>();
  for (const [owner, own] of Map.groupBy(pods, (pod) => pod.owner?.uid)) {
    const times = own
      .flatMap(({ readyAt, createdAt, restarts }) => (readyAt && !restarts ? readyAt - createdAt : []))
      .filter((ms) => ms >= 0 && ms <= LONGEST_START_MS);
    medians.set(owner, times.sort((a, b) => a - b)[Math.floor(times.length / 2)]);
  }
  return (pod) => medians.get(pod.owner?.uid) ?? USUAL_START_MS;
}

/** One budget's room over time. */
class Room {
  /** When each pod that it can spare may next go, the soonest first. */
  private readonly freeAt: number[];
  private readonly pauseMs: number;
  private readonly settleMs: number;
  private unlockedAt = 0;
  private domain: string | undefined;

  constructor(room: { now: number; later: number }, startMs: number, { pauseMs = 0, settleMs = 0 } = {}) {
    const length = Math.min(Math.max(1, room.now, room.later), 10_000);
    this.freeAt = Array.from({ length }, (_, index) => (index < room.now ? 0 : startMs + settleMs));
    this.pauseMs = pauseMs;
    this.settleMs = settleMs;
  }

  /** Another failure domain may lose a pod only once the last one is whole. */
  roomAt(domain: string | undefined): number {
    return this.freeAt.at(this.domain === undefined || domain === this.domain ? 0 : -1) ?? 0;
  }

  lockEndsAt(): number {
    return this.unlockedAt;
  }

  take(at: number, startMs: number, domain: string | undefined): void {
    this.freeAt[0] = at + startMs + this.settleMs;
    this.freeAt.sort((a, b) => a - b);
    this.unlockedAt = at + this.pauseMs;
    this.domain = domain;
  }
}

function roomOf(budget: Budget, { explanation }: Explained, startMs: number): Room {
  const clusters = (explanation.budget === budget.name && explanation.clusters) || storedClusters(budget);
  const rows = clusters && rowsOf({ clusters });
  const now = rows ? assess(budget, rows).room : roomOfUnlistedGroup(budget);
  const later = rows ? assess(budget, recovered(rows)).room : now;
  const pauseMs = storedStatus(budget)?.pacing === "Serial" ? LOCK_MS : 0;
  const room = { now: Math.max(now, Number(explanation.allowed)), later };
  return new Room(room, startMs, { pauseMs, settleMs: 1_000 * (budget.minReadySeconds ?? 0) });
}

export interface Assumptions extends Pick<Surroundings, "nativesOf"> {
  readonly startMsOf: (pod: Pod) => number;
}

/** The seconds until the last pod is evicted, if these nodes are drained one after another. */
export function estimateSeconds(
  nodes: readonly (readonly Explained[])[],
  { nativesOf, startMsOf }: Assumptions,
): number {
  const rooms = new Map<string | Native, Room>();
  const roomFor = (key: string | Native, create: () => Room): Room => rooms.getOrInsertComputed(key, create);

  function evict(each: Explained, beganAt: number): number {
    const { pod, budgets, domain } = each.forecast;
    if (unhealthyStateOf(pod)) return beganAt;
    const startMs = startMsOf(pod);
    const enforced = each.explanation.reason === "Override" ? [] : budgets.filter(({ isEnforced }) => isEnforced);
    const own = [
      ...enforced.map((budget) => roomFor(keyOfRoom(budget, pod), () => roomOf(budget, each, startMs))),
      ...nativesOf(pod).map((it) => roomFor(it, () => new Room({ now: it.room, later: it.roomLater }, startMs))),
    ];
    const waitMs = Math.max(0, ...own.map((room) => room.roomAt(domain) - beganAt));
    const at = Math.max(beganAt + RETRY_MS * Math.ceil(waitMs / RETRY_MS), ...own.map((room) => room.lockEndsAt()));
    for (const room of own) room.take(at, startMs, domain);
    return at;
  }

  let now = 0;
  for (const pods of nodes) now = Math.max(now, ...pods.map((each) => evict(each, now)));
  return Math.round(now / 1_000);
}
