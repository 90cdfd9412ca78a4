import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { type Budget, termsFor } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import { wholeSelector } from "../budget/group.js";
import { agreeOn } from "../budget/labels.js";
import { isJob, type OwnerRef, type Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import type { Reservations } from "../budget/reservation.js";
import { matches } from "../budget/selector.js";
import { messageOf } from "../budget/verdict.js";
import type { LiveReads } from "../cache/live.js";
import type { Mirrors } from "../cache/mirrors.js";
import { keyOfOwner } from "../cache/owner.js";
import { type Census, takeCensus } from "./census.js";
import type { Cleanup } from "./cleanup.js";
import { Absences } from "./forgetting.js";
import { isPresent } from "./members.js";
import { keysOf } from "./membership.js";
import type { OwnerFinder } from "./owner-finder.js";
import { type Place, Places } from "./places.js";
import { possibleCopies, type Recorder } from "./recorder.js";
import { type Change, isOwnerRecord, type MemberRecord, type Recalled, type Records } from "./records.js";
import type { Counted } from "./tally.js";
import { isUnreadable, type PodView } from "./workloads.js";

/** The most that a count waits for reads which its verdict can do without. */
const OPTIONAL_READ_MS = 500;

export interface CounterOptions {
  readonly mirrors: Mirrors;
  readonly live: Pick<LiveReads, "pods" | "budgets">;
  readonly searchOwners: OwnerFinder;
  readonly records: Records;
  readonly recorder: Recorder;
  readonly cleanup: Cleanup;
  readonly absences: Absences;
  readonly clock: Clock;
}

export interface CountInput {
  readonly reservations: Reservations;
  /** Pods that were read more recently than the cache, which may not even have them. */
  readonly subjects: readonly Pod[];
  /** No verdict rests on this count, so it may trust the mirror of records even for a pod that has just gone. */
  readonly forDisplay: boolean;
}

/** The places under a selector, before they are added up. */
export interface Selection extends Counted {
  /** It rests on records, which each asker must be seen to need. */
  readonly usesRecords: boolean;
  /** Resolves once these pods would still be expected if they went. */
  remember(pods: readonly Pod[], deadline: Deadline): Promise<void>;
}

interface Found {
  readonly census: Census;
  readonly recalled: Recalled | undefined;
  readonly asOf: number;
}

/** Runs reads that a verdict can do without, so that one which hangs leaves time for the rest. */
export function optionally<T>(clock: Clock, deadline: Deadline, work: (time: Deadline) => Promise<T>): Promise<T> {
  return within(clock, Math.min(OPTIONAL_READ_MS, deadline.remaining() / 3), deadline.signal, work);
}

/** A status, and an older peer, do not say which pod is judged. They get a Job's pods only if there are no others. */
function withoutIncidentalJobs(query: Query, places: Place[]): Place[] {
  const others = places.filter(({ whole }) => !whole || !isJob(whole.workload.ref));
  return query.judgesJob === undefined && others.length > 0 ? others : places;
}

/** Whether what is stored lacks the pod's place, or has it under other labels. */
function isUnstored({ previous, value }: Change, { uid }: Pod): boolean {
  const placeIn = (record: MemberRecord | undefined): unknown =>
    isOwnerRecord(record)
      ? record.members.find((member) => member.uid === uid)
      : record?.owners.find(({ members }) => members?.some((member) => member.uid === uid) ?? true)?.ref;
  return placeIn(value) !== undefined && !Bun.deepEquals(placeIn(previous?.value), placeIn(value));
}

/** Finds one cluster's places under a selector. */
export class Counter {
  private readonly options: CounterOptions;

  constructor(options: CounterOptions) {
    this.options = options;
  }

  async select(query: Query, input: CountInput, deadline: Deadline): Promise<Selection> {
    const { mirrors, clock, recorder } = this.options;
    const ages = [mirrors.Pod, mirrors.XPodDisruptionBudget].map((mirror) => (mirror.usable() ? mirror.age() : 0));
    const podsAsOf = clock.now() - Math.max(...ages);
    const [view, budgets] = await Promise.all([
      this.viewOf(query, input.subjects, deadline),
      this.budgetsIn(query, deadline),
    ]);
    const { declared, minReadySeconds } = termsFor(query, budgets);
    if (declared !== undefined) reach("a size is declared");

    const needsSize = !query.sizeOptional && declared === undefined;
    const recall = (time: Deadline): Promise<Recalled> =>
      this.options.records.recall(query, this.departedOf(query, input), time);
    const { census, recalled, asOf } = await this.census(
      query,
      view,
      declared === undefined ? recall : undefined,
      needsSize,
      deadline,
    );
    const due = recalled ? [...census.changes, ...possibleCopies(census, recalled)] : [];
    if (due.length > 0) recorder.saveLater(query, census);

    const secondsLeft = (pod: Pod): number =>
      minReadySeconds > 0 ? Math.ceil(minReadySeconds - mirrors.Pod.readyFor(pod) / 1000) : 0;
    const maker = new Places({
      keys: keysOf(query),
      reserved: input.reservations,
      secondsLeft,
      unconfirmed: view.unconfirmed,
    });
    const all = maker.ofBarePods(view.listed).concat(...census.memberships.map((each) => maker.ofWorkload(each)));
    const places = withoutIncidentalJobs(
      query,
      all.filter(({ labels }) => labels.some((each) => matches(query.selector, each))),
    );

    // Doubt never makes room: without all of its owners, a size is only a lower bound.
    const error = firstError(census, places);
    if (error !== undefined && needsSize) throw error;
    if (error !== undefined) reach("a size is only a lower bound");
    return {
      places,
      declared,
      action: query.action,
      ageMs: clock.now() - Math.min(podsAsOf, asOf),
      sizeError: error === undefined || declared !== undefined ? undefined : messageOf(error),
      usesRecords: census.used.length > 0,
      async remember(pods, time) {
        if (!due.some((change) => pods.some((pod) => isUnstored(change, pod)))) return;
        if (needsSize) return await recorder.save(query, census, time);
        // This budget does not depend on the size, and a save that fails here is tried again after the next count.
        await optionally(clock, time, (rest) => recorder.save(query, census, rest)).catch(() => undefined);
      },
    };
  }

  private async census(
    query: Query,
    view: PodView,
    recall: ((deadline: Deadline) => Promise<Recalled>) | undefined,
    needsSize: boolean,
    deadline: Deadline,
  ): Promise<Found> {
    const { searchOwners, absences, cleanup, clock } = this.options;
    const errors: unknown[] = [];
    const reading = recall && (needsSize ? recall(deadline) : optionally(clock, deadline, recall));
    const recalled = await reading?.catch((error) => void errors.push(error));
    // Without the records it cannot tell who is absent, and must not reset what other counts have timed.
    const memory = recalled
      ? { records: recalled.records, absences }
      : { records: new Map(), absences: new Absences(clock) };
    const take = async (time: Deadline): Promise<Found> => {
      const search = searchOwners(query.namespace, time);
      const census = await takeCensus(query, { view, search, ...memory });
      for (const name of census.used) cleanup.noteAsked(name);
      const asOf = Math.min(search.asOf(), recalled?.asOf ?? Number.POSITIVE_INFINITY);
      return { census: { ...census, errors: [...errors, ...census.errors] }, recalled, asOf };
    };
    // An owner that does not answer then costs only its own pods.
    return await (needsSize ? take(deadline) : within(clock, deadline.remaining() / 2, deadline.signal, take));
  }

  private async budgetsIn(query: Query, deadline: Deadline): Promise<readonly Budget[]> {
    const budgets = this.options.mirrors.XPodDisruptionBudget;
    if (budgets.usable()) return budgets.withKey(query.namespace, wholeSelector(query).key);
    return await this.options.live.budgets(query.namespace, deadline);
  }

  private async viewOf(
    query: Query,
    subjects: readonly Pod[],
    deadline: Deadline,
  ): Promise<PodView & { unconfirmed: Set<string> }> {
    const { namespace, selector } = query;
    const cached = this.options.mirrors.Pod.usable() ? this.options.mirrors.Pod : undefined;
    if (!cached) reach("pods are counted live");
    const found =
      cached?.select(namespace, selector) ??
      (await this.options.live.pods({ namespace, selector: wholeSelector(query) }, deadline));
    const keys = keysOf(query);
    const isShown = (subject: Pod): boolean =>
      found.some(({ uid, labels }) => uid === subject.uid && agreeOn(keys, labels, subject.labels));
    const unshown = subjects.filter((subject) => !isShown(subject));
    const unconfirmed = new Set(unshown.map(({ uid }) => uid));
    // The selected pods are read once, here, so that none can go between that and the read of the records.
    const isOther = (controller: OwnerRef, pod: Pod): boolean =>
      !matches(selector, pod.labels) &&
      !unconfirmed.has(pod.uid) &&
      keyOfOwner(pod.owner ?? controller) === keyOfOwner(controller);
    return {
      listed: unshown.length > 0 ? [...found.filter(({ uid }) => !unconfirmed.has(uid)), ...unshown] : found,
      othersOf: (controller) =>
        cached?.withKey(namespace, controller.uid).filter((pod) => isOther(controller, pod)) ?? [],
      unconfirmed,
    };
  }

  private departedOf({ namespace }: Query, { reservations, forDisplay }: CountInput): string[] | "forDisplay" {
    if (forDisplay) return "forDisplay";
    const pods = this.options.mirrors.Pod;
    const isThere = (pod: Pod | undefined, uid: string): boolean => pods.usable() && isPresent(pod) && pod?.uid === uid;
    return reservations.reservations
      .filter(({ uid, pod }) => uid && !isThere(pods.get(namespace, pod), uid))
      .map(({ id }) => id);
  }
}

/** An owner that has no place here matters only if it may have some that we cannot see. */
function firstError({ errors, memberships }: Census, places: readonly Place[]): unknown {
  const failed = memberships.map(({ workload }) => workload).filter(({ error }) => error !== undefined);
  const counted = failed.filter(
    (workload) =>
      (isUnreadable(workload) && !isJob(workload.ref)) || places.some(({ whole }) => whole?.workload === workload),
  );
  return [...errors, ...counted.map(({ error }) => error)][0];
}
