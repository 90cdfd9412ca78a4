// What the tracker keeps of a count. It is all that a status, or a peer's status, needs.

import { reach } from "../../support/telemetry/rare-branches.js";
import { mapInSlices, type NextSlice } from "../../support/time/slices.js";
import { addUp, type Count, recreatedOf } from "../members/count.js";
import type { CountedMember } from "../members/health.js";
import { type Counts, LISTED_PODS, listedDomains, NO_COUNTS, total, withNamespace } from "../model/counts.js";
import { groupOf, nameOfGroup, type Scope, scopeOfGroup } from "../model/group.js";
import type { Recreated } from "../model/owner.js";
import type { CountQuery } from "../model/query.js";
import { type Labels, matches } from "../model/selector.js";
import { byName } from "../model/text.js";
import { RefusalError } from "../model/verdict.js";
import { isOverridden } from "../rules/triage.js";

export const MAX_LISTED_GROUPS = 5_000;

/** One cluster's pods under one budget. It may lag a little, so no approval rests on it. */
export interface Summary {
  readonly counts?: Counts | undefined;
  readonly failure?: string | undefined;
  /** Of that cluster's own budget. Null if it has no such budget, and undefined if it cannot say. */
  readonly specSummary?: string | null | undefined;
  readonly recreated?: readonly Recreated[] | undefined;
  /** At most `LISTED_PODS` running pods that have `allow-disruption`, as NAMESPACE/NAME if not in the budget's. */
  readonly overridden?: readonly string[] | undefined;
  /** For a budget with groups. `counts` is then their sum. */
  readonly groups?: readonly GroupSummary[];
  /** The counts of a group that is not listed. */
  readonly ofOtherGroups?: Counts;
}

export interface GroupSummary extends Pick<Summary, "recreated"> {
  readonly labels: Labels;
  readonly scope: Scope;
  readonly counts: Counts;
}

function recreatedAmong(members: readonly CountedMember[]): Recreated[] {
  const workloads = new Set(members.map(({ workload }) => workload));
  return [...workloads].flatMap((workload) => recreatedOf(workload) ?? []).sort(byName);
}

function firstNames(names: readonly string[]): string[] {
  return [...new Set(names)].sort().slice(0, LISTED_PODS);
}

function byGroup({ query: { selector, groupBy }, members }: Count): [Labels, CountedMember[]][] {
  const groups = new Map<string, [Labels, CountedMember[]]>();
  for (const member of members) {
    for (const labels of member.labels.filter((each) => matches(selector, each))) {
      const group = groupOf(selector, groupBy, labels);
      const [, own] = groups.getOrInsert(nameOfGroup(group), [group.labels, []]);
      if (own.at(-1) !== member) own.push(member);
    }
  }
  if (groups.size <= MAX_LISTED_GROUPS) return [...groups.values()];
  const message = `a status covers at most ${MAX_LISTED_GROUPS} groups. Verdicts have no such limit`;
  throw new RefusalError("Overloaded", message);
}

function sumOfGroups(groups: readonly GroupSummary[]): Counts {
  const rows = groups.map(({ counts }) => ({ cluster: "", counts }));
  return {
    ...NO_COUNTS,
    expected: total(rows, "expected"),
    surplus: total(rows, "surplus"),
    healthy: total(rows, "healthy"),
    leaving: total(rows, "leaving"),
    retained: total(rows, "retained"),
    domains: listedDomains(groups.flatMap(({ counts }) => counts.domains ?? [])),
    unhealthy: groups.flatMap(({ counts }) => counts.unhealthy).slice(0, LISTED_PODS),
  };
}

/** It has no age, which would make each summary differ from the last. */
export async function summarize(count: Count, nextSlice: NextSlice): Promise<Summary> {
  const { query, members, declared } = count;
  const prefix = query.requesterNamespace ? `${query.namespace}/` : "";
  const overridden = firstNames(members.flatMap(({ pod }) => (pod && isOverridden(pod) ? prefix + pod.name : [])));
  if (query.groupBy.length === 0) {
    return { counts: { ...count.counts, ageMs: 0 }, recreated: recreatedAmong(members), overridden };
  }

  reach("ListStates counts groups");
  const { sizeError, domainError, freeze, closedUntil } = count.counts;
  const ofAllGroups = { sizeError, domainError, freeze, closedUntil, ageMs: 0 };
  const groups = await mapInSlices(byGroup(count), nextSlice, ([labels, own]) => ({
    labels,
    scope: scopeOfGroup(query, labels),
    counts: { ...addUp(own, count), ...ofAllGroups },
    recreated: recreatedAmong(own),
  }));
  const ofOtherGroups = { ...NO_COUNTS, expected: declared ?? 0 };
  return { counts: { ...sumOfGroups(groups), ...ofAllGroups }, groups, ofOtherGroups, overridden };
}

/** Adds what the cluster has in another of the budget's namespaces. */
export function withSummary(query: CountQuery, own: Summary, namespace: string, other: Summary): Summary {
  const add = (a = NO_COUNTS, b = NO_COUNTS): Counts => withNamespace(a, namespace, b);
  const counts = add(own.counts, other.counts);
  const overridden = firstNames([...(own.overridden ?? []), ...(other.overridden ?? [])]);
  if (!own.groups || !other.groups) return { ...own, counts, overridden };

  const here = groupsByKey(own);
  const there = groupsByKey(other);
  const groups = [...new Map([...there, ...here])].map(([key, { labels }]) => ({
    labels,
    scope: scopeOfGroup(query, labels),
    counts: add(here.get(key)?.counts ?? own.ofOtherGroups, there.get(key)?.counts ?? other.ofOtherGroups),
    recreated: here.get(key)?.recreated,
  }));
  return { counts, overridden, groups, ofOtherGroups: add(own.ofOtherGroups, other.ofOtherGroups) };
}

export function groupsByKey({ groups = [] }: Summary): Map<string, GroupSummary> {
  return new Map(groups.map((group) => [group.scope.selector.key, group]));
}
