import type { Clock } from "../../support/time/clock.js";
import { type Deadline, unlessAborted, within } from "../../support/time/deadline.js";
import { createGate, mapPooled } from "../../support/time/pool.js";
import type { Query } from "../budget/counts.js";
import { wholeSelector } from "../budget/group.js";
import { widenedTo } from "../budget/labels.js";
import { isJob, type OwnerRef } from "../budget/pod.js";
import type { Selector } from "../budget/selector.js";
import { messageOf, RefusalError } from "../budget/verdict.js";
import type { LiveReads } from "../cache/live.js";
import type { NodeCache } from "../cache/nodes.js";
import { type Census, takeCensus } from "./census.js";
import type { Departures } from "./deleted-owners.js";
import { findDomains } from "./domains.js";
import type { Absences } from "./forgetting.js";
import type { OwnerFinder } from "./owner-finder.js";
import {
  type Change,
  isOwnerRecord,
  isOwnerRecordName,
  type MemberRecord,
  nameOfOwnerRecord,
  type Recalled,
  type Records,
} from "./records.js";
import { MAX_COPIES } from "./selector-records.js";

/** For each namespace. Jobs, and budgets that refuse nothing, may use only half. */
export const MAX_OWNER_RECORDS = 5_000;
/** Release 0.2.0 reads no larger record, and none that is compressed. */
const MAX_COPY_BYTES = 200 * 1024;
const SAVE_MS = 5_000;
const SAVE_PAUSE_MS = 1_000;
const MAX_CONFLICTS = 5;

export interface RecorderOptions {
  readonly records: Records;
  readonly absences: Absences;
  readonly departures: Departures;
  readonly nodes: NodeCache;
  readonly live: Pick<LiveReads, "pods">;
  readonly searchOwners: OwnerFinder;
  /** Whether a budget in this cluster needs the record. */
  readonly isBudgeted: (record: MemberRecord) => boolean;
  readonly clock: Clock;
  readonly onError: (message: string) => void;
}

/** A selector that takes all the pods of these workloads, so that none of them looks lost. */
function selectorForAll({ selector }: Query, { memberships }: Census): Selector {
  const labels = memberships.flatMap(({ workload, members }) => [...workload.pods.values(), ...members]);
  return widenedTo(
    selector,
    labels.map((each) => each.labels),
  );
}

/** The copies that can be written. Our own records do not depend on them. */
export function possibleCopies({ copies }: Census, { records }: Recalled): Change[] {
  if (copies.length === 0) return [];
  let free = MAX_COPIES - [...records.keys()].filter((name) => !isOwnerRecordName(name)).length;
  return copies.filter(
    ({ previous, value }) => JSON.stringify(value ?? "").length <= MAX_COPY_BYTES && (previous || free-- > 0),
  );
}

/** Stores what a count has found out about members. */
export class Recorder {
  private readonly options: RecorderOptions;
  private readonly inBackground = createGate(4);
  /** By namespace and selector: the last save in line. */
  private readonly saving = new Map<string, Promise<unknown>>();
  /** The askers for which a save in the background is under way, or has just ended. */
  private readonly paused = new Set<string>();

  constructor(options: RecorderOptions) {
    this.options = options;
  }

  /** Resolves once what the pods show now is stored. */
  save(query: Query, census: Census, { signal }: Deadline): Promise<void> {
    const key = `${query.namespace}/${wholeSelector(query).key}/${query.isIdle}`;
    const work = (deadline: Deadline): Promise<void> => this.untilStored(() => this.trySave(query, census, deadline));
    const saved = (this.saving.get(key) ?? Promise.resolve()).then(() =>
      within(this.options.clock, SAVE_MS, signal, work),
    );
    const ended: Promise<unknown> = saved
      .catch(() => undefined)
      .then(() => this.saving.get(key) === ended && this.saving.delete(key));
    this.saving.set(key, ended);
    return unlessAborted(
      saved,
      signal,
      () => new RefusalError("ApiUnavailable", "the API server did not store the members in time"),
    );
  }

  saveLater(query: Query, census: Census): void {
    const key = [query.namespace, query.selector.key, query.cluster, query.askerNamespace, query.name].join("/");
    this.later(key, query, (deadline) => this.save(query, census, deadline));
  }

  /** For an owner that is known to be gone, although we may not read it. */
  abandon(query: Query, ref: OwnerRef): void {
    const { records } = this.options;
    const name = nameOfOwnerRecord(query.namespace, { ref });
    const mark = async (deadline: Deadline): Promise<boolean> => {
      const previous = (await records.readLive(query, deadline)).records.get(name);
      if (!isOwnerRecord(previous?.value)) return true;
      const members = previous.value.members.map((member) => ({ ...member, isAbandoned: true }));
      return await records.apply(query.namespace, { name, previous, value: { ...previous.value, members } }, deadline);
    };
    this.later(name, query, (deadline) => this.untilStored(() => mark(deadline)));
  }

  private later(key: string, { namespace }: Query, work: (deadline: Deadline) => Promise<void>): void {
    const { clock, onError } = this.options;
    if (this.paused.has(key)) return;
    this.paused.add(key);
    void this.inBackground(() => within(clock, SAVE_MS, undefined, work))
      .catch((error) => onError(`cannot remember the members in namespace ${namespace}: ${messageOf(error)}`))
      .then(() => clock.after(SAVE_PAUSE_MS, () => this.paused.delete(key)));
  }

  private async untilStored(attempt: () => Promise<boolean>): Promise<void> {
    for (let tries = 0; tries < MAX_CONFLICTS; tries++) if (await attempt()) return;
    throw new RefusalError("Overloaded", "other replicas keep changing the Leases that remember members");
  }

  /**
   * It works from pods that are read live, and after the records. A cache that lags could show a pod that was
   * replaced long ago, which would be taken for a newcomer and then be missed.
   */
  private async trySave(query: Query, earlier: Census, deadline: Deadline): Promise<boolean> {
    const { records, live, searchOwners, absences, departures } = this.options;
    const { namespace } = query;
    const recalled = await records.readLive(query, deadline);
    const listed = await live.pods({ namespace, selector: selectorForAll(query, earlier) }, deadline);
    const view = { listed, othersOf: () => [] };
    const census = await takeCensus(query, {
      view,
      records: recalled.records,
      search: searchOwners(namespace, deadline),
      absences,
      departures,
      domains: await findDomains(this.options, query, listed, deadline),
    });

    let count = [...recalled.records.keys()].filter(isOwnerRecordName).length;
    const fits = ({ previous, value }: Change): boolean => {
      const isMinor = query.isIdle || (isOwnerRecord(value) && isJob(value.ref));
      if (!previous && count >= MAX_OWNER_RECORDS / (isMinor ? 2 : 1)) return false;
      if (!previous) count++;
      return true;
    };
    const possible = census.changes.filter(fits);
    if (!(await this.applyAll(namespace, possible, deadline))) return false;
    if (possible.length === census.changes.length)
      return await this.applyAll(namespace, possibleCopies(census, recalled), deadline);
    throw new RefusalError(
      "Overloaded",
      `namespace ${namespace} has too many owners to remember. It lifts when spec.expectedPods is set.`,
    );
  }

  private async applyAll(namespace: string, changes: readonly Change[], deadline: Deadline): Promise<boolean> {
    const { records, isBudgeted } = this.options;
    const results = await mapPooled(changes, 4, ({ name, previous, value }) => {
      const renewals = previous ? previous.value?.renewals : 0;
      const next = value && { ...value, renewals: isBudgeted(value) ? undefined : renewals };
      return records.apply(namespace, { name, previous, value: next }, deadline);
    });
    return !results.includes(false);
  }
}
