import { mapInSlices, type NextSlice } from "../../support/time/slices.js";
import { type Counts, NO_COUNTS } from "../budget/counts.js";
import { groupOf, nameOfGroup, narrow } from "../budget/group.js";
import type { Labels } from "../budget/selector.js";
import { type Assessed, assessFindings } from "./cluster-status.js";
import type { Findings } from "./conditions.js";
import type { Listed, ListedGroup } from "./listing.js";

export const LISTED_GROUPS = 5;

export interface AssessedGroup extends Assessed {
  readonly name: string;
}

/** Adds to a group's counts what holds for all of the cluster's. */
function inGroup({ knowsFleetShapes, unshared, domainError, freeze, closedUntil }: Counts, own: Counts): Counts {
  return { ...own, knowsFleetShapes, unshared, domainError, freeze, closedUntil };
}

/** What each group of a budget has in every cluster, the one that is furthest from having room first. */
export async function splitByGroup(findings: Findings, nextSlice: NextSlice): Promise<AssessedGroup[]> {
  const { budget } = findings;
  const nameOf = (labels: Labels): string => nameOfGroup(groupOf(budget.selector, budget.groupBy, labels));
  const byCluster = findings.clusters.map(
    ({ groups = [] }) => new Map(groups.map((group) => [nameOf(group.labels), group])),
  );
  const all = new Map(byCluster.flatMap((groups) => [...groups]));
  // A cluster that lists no such group has none of its pods. Its budget may still say that it should.
  const within = (cluster: Listed, group: ListedGroup | undefined): Listed =>
    cluster.counts
      ? {
          counts: inGroup(cluster.counts, group?.counts ?? cluster.ofOtherGroups ?? NO_COUNTS),
          recreated: group?.recreated,
        }
      : {};
  const split = await mapInSlices([...all], nextSlice, ([name, { labels }]): AssessedGroup => {
    const clusters = findings.clusters.map((cluster, at) => ({
      ...cluster,
      ...within(cluster, byCluster[at]?.get(name)),
    }));
    return { ...assessFindings({ ...findings, clusters, budget: narrow(budget, labels) }), name };
  });
  const slack = ({ assessment: { room, healthy, desired } }: AssessedGroup): number => room || healthy - desired;
  return split.sort((a, b) => slack(a) - slack(b) || (a.name < b.name ? -1 : 1));
}
