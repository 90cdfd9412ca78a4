import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import type { Budget } from "../budget/budget.js";
import type { Query } from "../budget/counts.js";
import { wholeSelector } from "../budget/group.js";
import { isJob, type Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import type { Reservation, Reservations } from "../budget/reservation.js";
import { matches } from "../budget/selector.js";
import { freezeFor, needsMembers, termsFor } from "../budget/terms.js";
import { messageOf } from "../budget/verdict.js";
import { closedUntil } from "../budget/windows.js";
import type { LiveReads } from "../cache/live.js";
import type { Mirrors } from "../cache/mirrors.js";
import type { NodeCache } from "../cache/nodes.js";
import { type Basis, basisOf } from "./basis.js";
import { type Census, type Sources, takeCensus } from "./census.js";
import type { Cleanup } from "./cleanup.js";
import type { Departures } from "./deleted-owners.js";
import { findDomains } from "./domains.js";
import { Absences } from "./forgetting.js";
import { isPresent } from "./members.js";
import type { OwnerFinder } from "./owner-finder.js";
import { type Place, Places } from "./places.js";
import { viewPods } from "./pod-view.js";
import { possibleCopies, type Recorder } from "./recorder.js";
import { type Change, isOwnerRecord, type MemberRecord, type Recalled, type Records } from "./records.js";
import type { Counted } from "./tally.js";
import { isUnreadable } from "./workloads.js";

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
  readonly departures: Departures;
  readonly nodes: NodeCache;
  readonly clock: Clock;
}

export interface CountInput extends Pick<Sources, "nextSlice"> {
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
  /** Defined if only a change in the inputs on this basis can change the count. */
  basis(): Basis | undefined;
  /** Whether the pod is counted under some owner, be it one that has been deleted. */
  hasOwnerOf(pod: Pod): boolean;
  /** Resolves once these pods would still be expected if they went. By default it may fail only if the size matters. */
  remember(pods: readonly Pod[], deadline: Deadline, isRequired?: boolean): Promise<void>;
}

/** What a count has read before it turns to the owners. */
interface Read extends Pick<Sources, "view" | "domains" | "nextSlice"> {
  readonly recalled: Recalled | undefined;
}

/** Runs reads that a verdict can do without, so that one which hangs leaves time for the rest. */
export function optionally<T>(clock: Clock, deadline: Deadline, work: (time: Deadline) => Promise<T>): Promise<T> {
  return within(clock, Math.min(OPTIONAL_READ_MS, deadline.remaining() / 3), deadline.signal, work);
}

/** The cached budgets that a count reads: those with the query's selector, and the one with its name. */
export function consultedBudgets({ XPodDisruptionBudget: budgets }: Mirrors, query: Query): Budget[] {
  const alike = budgets.withKey(query.namespace, wholeSelector(query).key);
  const namesake = budgets.get(query.namespace, query.name ?? "");
  return !namesake || alike.includes(namesake) ? alike : [...alike, namesake];
}

/** A status, and an older peer, do not say which pod is judged. They get a Job's pods only if there are no others. */
function selected(query: Query, all: readonly Place[]): Place[] {
  const places = all.filter(({ labels }) => labels.some((each) => matches(query.selector, each)));
  if (query.judgesJob !== undefined) return places;
  const others = places.filter(({ whole }) => !whole || !isJob(whole.workload.ref));
  return others.length > 0 ? others : places;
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
    const { mirrors, live, clock, recorder, cleanup } = this.options;
    const ages = [mirrors.Pod, mirrors.XPodDisruptionBudget].map((mirror) => (mirror.usable() ? mirror.age() : 0));
    const podsAsOf = clock.now() - Math.max(...ages);
    const [view, budgets] = await Promise.all([
      viewPods({ mirror: mirrors.Pod, live }, query, input.subjects, deadline),
      this.budgetsIn(query, deadline),
    ]);
    const { declared, minReadySeconds } = termsFor(query, budgets);
    const needsSize = !query.sizeOptional && declared === undefined;
    if (declared !== undefined) reach("a size is declared");

    const { recalled, failure } = needsMembers(query, declared) ? await this.recall(query, input, deadline) : {};
    const domains = await findDomains(this.options, query, view.listed, deadline);
    const count = (time: Deadline): Promise<Census> =>
      this.census(query, { view, recalled, domains, nextSlice: input.nextSlice }, time);
    // Where the size does not matter, an owner that does not answer must cost only its own pods.
    const census = await (needsSize
      ? count(deadline)
      : within(clock, deadline.remaining() / 2, deadline.signal, count));
    const due = recalled ? [...census.changes, ...possibleCopies(census, recalled)] : [];
    if (due.length > 0) recorder.saveLater(query, census);
    for (const name of census.used) cleanup.noteAsked(name);

    const secondsLeft = (pod: Pod): number =>
      minReadySeconds > 0 ? Math.ceil(minReadySeconds - mirrors.Pod.readyFor(pod) / 1000) : 0;
    const maker = new Places({ query, reserved: input.reservations, secondsLeft, view, domains });
    const all = await maker.ofAll(census.memberships, input.nextSlice);
    const places = selected(query, all);

    // Doubt never makes room: without all of its owners, a size is only a lower bound.
    const error = failure ?? firstError(census, places);
    if (error !== undefined && needsSize) throw error;
    if (error !== undefined) reach("a size is only a lower bound");
    const freeze = freezeFor(query, budgets, clock.wallTime());
    return {
      places,
      basis: () => basisOf({ listed: view.listed, census, due, places: all, error, freeze, domains }, mirrors),
      declared,
      action: query.action,
      ageMs: clock.now() - Math.min(podsAsOf, census.asOf, recalled?.asOf ?? podsAsOf, domains?.asOf ?? podsAsOf),
      sizeError: error === undefined || declared !== undefined ? undefined : messageOf(error),
      topologyKey: query.topologyKey,
      domainError: domains?.error,
      freeze,
      closedUntil: closedUntil(query.windows, clock.wallTime()),
      usesRecords: census.used.length > 0,
      hasOwnerOf: ({ uid }) => census.memberships.some(({ workload }) => workload.pods.has(uid)),
      async remember(pods, time, isRequired = !query.sizeOptional) {
        const store = async (rest: Deadline): Promise<void> => {
          const own = census.memberships.find(({ workload }) => pods.some(({ uid }) => workload.pods.has(uid)));
          if (failure ?? own?.workload.error) throw failure ?? own?.workload.error;
          if (due.some((change) => pods.some((pod) => isUnstored(change, pod))))
            await recorder.save(query, census, rest);
        };
        if (isRequired && needsMembers(query, declared)) return await store(time);
        // This budget does not depend on the size. The save in the background tries again, and reports a failure.
        if (due.length > 0) await optionally(clock, time, store).catch(() => undefined);
      },
    };
  }

  private async budgetsIn(query: Query, deadline: Deadline): Promise<readonly Budget[]> {
    const { mirrors, live } = this.options;
    if (!mirrors.XPodDisruptionBudget.usable()) return await live.budgets(query.namespace, deadline);
    return consultedBudgets(mirrors, query);
  }

  private async recall(
    query: Query,
    { reservations: { reservations }, forDisplay }: CountInput,
    deadline: Deadline,
  ): Promise<{ recalled?: Recalled; failure?: unknown }> {
    const { mirrors, records, clock } = this.options;
    const hasDeparted = ({ uid, pod: name }: Reservation): boolean => {
      const pod = mirrors.Pod.usable() ? mirrors.Pod.get(query.namespace, name) : undefined;
      return uid !== "" && !(pod?.uid === uid && isPresent(pod));
    };
    const departed = forDisplay ? "forDisplay" : reservations.filter(hasDeparted).map(({ id }) => id);
    const read = (time: Deadline): Promise<Recalled> => records.recall(query, departed, time);
    try {
      return { recalled: await (query.sizeOptional ? optionally(clock, deadline, read) : read(deadline)) };
    } catch (failure) {
      return { failure };
    }
  }

  private census(query: Query, { recalled, ...read }: Read, deadline: Deadline): Promise<Census> {
    const { searchOwners, departures, clock } = this.options;
    // Without the records it cannot tell who is absent, and must not reset what other counts have timed.
    const absences = recalled ? this.options.absences : new Absences(clock);
    const search = searchOwners(query.namespace, deadline);
    return takeCensus(query, { ...read, records: recalled?.records ?? new Map(), search, absences, departures });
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
