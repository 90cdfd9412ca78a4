import type { Scope } from "./selector.js";

export const LISTED_PODS = 10;

/** What a cluster is asked to count. */
export interface Query extends Scope {
  /** The verdict does not depend on how many pods are expected, so an owner that cannot be read must not stop the count. */
  readonly sizeOptional?: boolean;
}

export interface UnhealthyPod {
  readonly name: string;
  readonly state: string;
  /** For a remembered member that is missing or has failed: the name by which it can be forgotten. */
  readonly member?: string;
}

/** A cluster that has pods under some selector. One that runs x-pdb has no UID, and its address for a name. */
export interface KnownCluster {
  readonly uid: string;
  readonly name: string;
}

/** One cluster's pods under one selector. */
export interface Counts {
  readonly expected: number;
  readonly healthy: number;
  /** Pods that would be healthy but for a reservation that may yet be withdrawn. */
  readonly contested: number;
  /** Pods that are reserved and still exist. */
  readonly leaving: number;
  /** Ready pods that an owner's scale counts and the selector leaves out. They can never become healthy here. */
  readonly unselected?: number;
  /** `expected` comes from `spec.expectedPods`. */
  readonly isDeclared?: boolean;
  /** Why `expected` may be too low. Only a query that is `sizeOptional` gets such counts. */
  readonly sizeError?: string | undefined;
  /** The other clusters that a peer knows to have pods under this selector. */
  readonly knownClusters?: readonly KnownCluster[];
  /** How long ago the oldest view behind these numbers was known to be current. */
  readonly ageMs: number;
  /** At most `LISTED_PODS`: those that are leaving first, then by name. */
  readonly unhealthy: readonly UnhealthyPod[];
}

export interface Counted {
  readonly cluster: string;
  readonly counts: Counts;
}

export interface Uncounted {
  readonly cluster: string;
  readonly failure: string;
  /** It was not asked, because it is not among our peers. */
  readonly isUnlisted?: boolean;
}

/** One row for each cluster of the fleet. */
export type Row = Counted | Uncounted;

export function isCounted(row: Row): row is Counted {
  return "counts" in row;
}

export function isUncounted(row: Row): row is Uncounted {
  return "failure" in row;
}

export function total(
  rows: readonly Row[],
  field: "expected" | "healthy" | "contested" | "leaving" | "unselected",
): number {
  return rows.reduce((sum, row) => sum + (isCounted(row) ? (row.counts[field] ?? 0) : 0), 0);
}
