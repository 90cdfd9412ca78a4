export interface Limit {
  readonly field: "minAvailable" | "maxUnavailable";
  readonly value: number;
  readonly percent: boolean;
}

/**
 * How many pods must stay healthy when `expected` should exist over all clusters. A percentage is taken without
 * the `surplus` among them, so that places beyond a scale never let more pods be down.
 */
export function desiredHealthy(limit: Limit | undefined, expected: number, surplus = 0): number {
  if (!limit) return 0;
  // Multiplying first keeps it exact: 0.07 * 100 is above 7 in floating point.
  const pods = limit.percent ? Math.floor((limit.value * (expected - surplus) + 99) / 100) : limit.value;
  if (limit.field === "maxUnavailable") return Math.max(0, expected - pods);
  return limit.percent ? pods + surplus : pods;
}

export function dependsOnSize(limit: Limit | undefined): boolean {
  return limit !== undefined && (limit.percent || limit.field === "maxUnavailable");
}

export function formatLimit(limit: Limit | undefined): string {
  return limit ? `${limit.field}: ${limit.value}${limit.percent ? "%" : ""}` : "no limit";
}
