import type { Clock } from "../../support/time/clock.js";
import { type Assessment, assess } from "../budget/assessment.js";
import { type Budget, type Pacing, pacingOf, titleOf } from "../budget/budget.js";
import { digestOf } from "../budget/digest.js";
import type { Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { plain } from "../budget/text.js";
import { refuse, type Verdict } from "../budget/verdict.js";
import type { Round } from "../protocol/decide.js";
import type { FleetWaits, QueuedWait } from "./fleet-waits.js";
import type { WaitList } from "./wait-list.js";
import type { Wait } from "./waits.js";

/** Waits are passed around with a little delay. If two this close each deferred to the other, neither would pass. */
const TIE_MS = 250;
/** Under 30 s, because a drain that retries every 10 s never has an older reservation at the moment that it retries. */
const STALLED_MS = 28_000;
const WAITING_REASONS: readonly string[] = ["NoRoom", "LockHeld", "WaitingForTurn"];

/** Whoever asks for a disruption. */
export interface Client {
  readonly user: string;
  /** It deletes a pod that has an owner, as that owner's controller does. */
  readonly isController: boolean;
}

interface Subject {
  readonly budget: Budget;
  readonly pod: Pod;
}

/** Gives room to whoever has waited longest. Turns are advice: they only ever add a refusal. */
export interface Turns {
  /** Set if the room that `round` found for the pod, less `alreadyTaken`, is due to longer waits. */
  objection(subject: Subject, client: Client, round: Round, alreadyTaken: number): Verdict | undefined;
  /** How many more clients could pass now if the wait of this length were the next. */
  placesFor(budget: Budget, assessment: Pick<Assessment, "room" | "healthy">, waitedMs: number, client: string): number;
  /** Whether longer waits would take all the room, going by an earlier count if there is one. */
  isBehind(subject: Subject, client: Client, last: Assessment | undefined): boolean;
  noteServed(subject: Subject, client: Client): void;
  noteRefused(
    subject: Subject,
    client: Client,
    refusal: { verdict: Verdict; assessment?: Assessment | undefined; rank: number | undefined },
  ): void;
  /** Ends the waits for a pod that has gone without a turn, or that something else refuses. */
  noteSettled(pod: Pod): void;
  /** Says who is ahead, if the refusal is one that a client waits out. */
  describe(subject: Subject, client: Client, refusal: Verdict): string | undefined;
}

export interface TurnsOptions {
  readonly waits: WaitList;
  readonly fleetWaits: FleetWaits;
  readonly reservedFor: (namespace: string, uid: string) => number;
  readonly defaultPacing: Pacing;
  /** A controller that nobody wakes could sleep through its turn, so it then waits as a drain does. */
  readonly wakesControllers: boolean;
  readonly clock: Clock;
}

/** A drain is one client, however many pods it evicts. A controller is one for each workload. */
function keyOf({ user, isController }: Client, { owner }: Pod): string {
  return isController ? `${plain(user, 128)} ${owner?.uid}` : plain(user, 128);
}

/** An approval that never commits waits apart, so that its client's other pods can overtake it. */
const stalledKeyOf = ({ uid }: Pod): string => `pod ${uid}`;

/**
 * Two clients with equal waits that retry in step could collide every time, so each that was refused for a collision
 * gives up some of its wait, and the loser gives up more. The winner must too: over a slow link only it may have noticed.
 */
const givenUpMs = (rank: number): number => (rank === 0 ? 4 : 8) * TIE_MS;

export function spellWait({
  user,
  pod,
  cluster,
  waitedMs,
}: Pick<QueuedWait, "user" | "pod" | "cluster" | "waitedMs">): string {
  return `${pod ? `${user} for ${pod} in ${cluster}` : `the peer ${user}`} (${Math.round(waitedMs / 1000)} s)`;
}

export function lateTurn(budget: Budget): Verdict {
  return refuse(
    "WaitingForTurn",
    `${titleOf(budget)} has room, and this client's turn has come too late for this request. It lifts with the next try.`,
  );
}

/** With this many healthy pods, a healthy one may go. */
export function healthyNeeded({ desired, expected, ownLimit }: Assessment): number {
  return ownLimit > 0 ? Math.min(desired + 1, expected) : desired + 1;
}

export function createTurns({ waits, fleetWaits, clock, ...options }: TurnsOptions): Turns {
  function waitOf({ budget, pod }: Subject, client: Client): Wait | undefined {
    const here = waits.in(budget.namespace).filter(({ scope }) => scope === digestOf(budget.selector));
    return (
      here.find((wait) => wait.client === stalledKeyOf(pod)) ?? here.find((wait) => wait.client === keyOf(client, pod))
    );
  }

  const longerThan = (budget: Budget, waitedMs: number, client: string): QueuedWait[] =>
    fleetWaits.queue(budget).filter((other) => other.client !== client && other.waitedMs > waitedMs + TIE_MS);

  function placeOf(subject: Subject, client: Client): [waitedMs: number, client: string] {
    const wait = waitOf(subject, client);
    return wait ? [clock.now() - wait.since, wait.client] : [0, keyOf(client, subject.pod)];
  }

  /** Under Serial pacing one pod passes at a time, however much room there is. */
  const placesFor: Turns["placesFor"] = (budget, { room, healthy }, waitedMs, client) => {
    const places = pacingOf(budget, options.defaultPacing) === "Serial" ? Math.min(room, 1) : room;
    return places - longerThan(budget, waitedMs, client).filter(({ needsHealthy }) => needsHealthy <= healthy).length;
  };

  const isStalled = ({ namespace, uid }: Pod): boolean => options.reservedFor(namespace, uid) >= STALLED_MS;

  /** A pod that has long been approved without going is not approved again while others wait, so its reservation lapses. */
  function mustLapse({ budget, pod }: Subject, client: Client): boolean {
    const isOther = (wait: QueuedWait): boolean =>
      wait.client !== stalledKeyOf(pod) && !(wait.client === keyOf(client, pod) && wait.pod === pod.name);
    return fleetWaits.queue(budget).some(isOther) && isStalled(pod);
  }

  const kindOf = ({ isController }: Client): Wait["kind"] =>
    isController && options.wakesControllers ? "controller" : "retrying";

  function keepPlace({ namespace }: Budget, wait: Wait, tried: Partial<Wait>, rank: number | undefined): void {
    const yielded = rank !== undefined && { since: Math.min(clock.now(), wait.since + givenUpMs(rank)) };
    waits.amend(namespace, wait, { ...tried, ...yielded }, wait.offers > 0 || rank !== undefined);
  }

  return {
    placesFor,
    isBehind(subject, client, last) {
      if (mustLapse(subject, client)) return true;
      const [{ budget }, place] = [subject, placeOf(subject, client)];
      const guess = last ?? { room: 1, healthy: Number.POSITIVE_INFINITY };
      return longerThan(budget, ...place).length > 0 && !last?.spare && placesFor(budget, guess, ...place) <= 0;
    },
    objection(subject, client, { count }, alreadyTaken) {
      const { budget, pod } = subject;
      if (mustLapse(subject, client)) {
        reach("an approval that never commits goes to the back");
        return refuse(
          "WaitingForTurn",
          `${titleOf(budget)} has approved this pod for about 30 s and it has not gone, so something else refuses it, such as another webhook. It lifts when the others who wait have had their turn.`,
        );
      }
      // A pod that is down already takes no room from anyone, and neither does a surplus.
      if (!count || fleetWaits.queue(budget).length === 0 || !count.local.subject(pod).healthy) return undefined;
      const before = assess(budget, count.rows, count.local.spareAmong([pod]));
      if (before.spare > alreadyTaken) return undefined;
      const now = { ...before, room: before.room - alreadyTaken, healthy: before.healthy - alreadyTaken };
      if (placesFor(budget, now, ...placeOf(subject, client)) > 0) return undefined;
      return refuse(
        "WaitingForTurn",
        `${titleOf(budget)} has room, and keeps it for those who have waited longer. It lifts when they have passed, or stop trying.`,
      );
    },
    noteServed(subject, client) {
      const wait = waitOf(subject, client);
      if (wait) waits.remove(subject.budget.namespace, wait);
    },
    noteRefused(subject, client, { verdict, assessment, rank }) {
      const { budget, pod } = subject;
      const [wait, now] = [waitOf(subject, client), clock.now()];
      if (!WAITING_REASONS.includes(verdict.reason))
        return void (wait?.uid === pod.uid && waits.remove(budget.namespace, wait));
      const goesToBack = verdict.reason === "WaitingForTurn" && isStalled(pod);
      // A client that only ever meets locks is never counted for, so a need from long ago would keep it out for good.
      const needsHealthy = assessment ? healthyNeeded(assessment) : 0;
      const tried = { pod: pod.name, uid: pod.uid, needsHealthy, offers: 0, triedAt: now };
      if (wait && !goesToBack) return keepPlace(budget, wait, tried, rank);
      if (wait?.client === stalledKeyOf(pod))
        return waits.amend(budget.namespace, wait, { ...tried, since: now }, false);
      waits.put(budget.namespace, {
        scope: digestOf(budget.selector),
        budget: budget.name,
        client: goesToBack ? stalledKeyOf(pod) : keyOf(client, pod),
        kind: kindOf(client),
        user: plain(client.user, 128),
        ...tried,
        since: now,
        offeredAt: Number.NEGATIVE_INFINITY,
      });
    },
    noteSettled({ namespace, uid }) {
      for (const wait of waits.in(namespace)) if (wait.uid === uid) waits.remove(namespace, wait);
    },
    describe(subject, client, { reason }) {
      if (!WAITING_REASONS.includes(reason)) return undefined;
      const [waitedMs, key] = placeOf(subject, client);
      const ahead = longerThan(subject.budget, waitedMs, key);
      const more = ahead.length > 3 ? ` and ${ahead.length - 3} more` : "";
      const who =
        ahead.length > 0 ? `behind ${ahead.slice(0, 3).map(spellWait).join(", ")}${more}` : "and nobody is ahead of it";
      return `This client has waited ${Math.round(waitedMs / 1000)} s, ${who}.`;
    },
  };
}
