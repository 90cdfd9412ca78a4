import { plain } from "./text.js";

/** On a budget: no pod of it may go, in any cluster, before this time. */
export const FROZEN_UNTIL = "xpdb.form3.tech/frozen-until";

export interface Freeze {
  /** As it was written. It is only shown, so that no two clocks are compared. */
  readonly until: string;
  /** By the clock of the cluster that holds it. A status leaves it out, and so does a time that cannot be read. */
  readonly leftMs?: number | undefined;
}

/** Undefined unless the text is an RFC 3339 time, which has an offset. */
export function parseTime(text: string): number | undefined {
  if (!/^\d{4}-\d\d-\d\d[Tt ]\d\d:\d\d:\d\d(\.\d+)?([Zz]|[-+]\d\d:\d\d)$/.test(text)) {
    return undefined;
  }
  try {
    return Temporal.Instant.from(text).epochMilliseconds;
  } catch {
    return undefined;
  }
}

/** The freeze that lasts longest. Whoever wrote a time that cannot be read still wanted a freeze, so that one has no end. */
export function longestFreeze(freezes: readonly (Freeze | undefined)[]): Freeze | undefined {
  const length = ({ leftMs }: Freeze): number => leftMs ?? Number.MAX_SAFE_INTEGER;
  const current = freezes.filter((freeze) => freeze !== undefined).filter((freeze) => length(freeze) > 0);
  return current.sort((a, b) => length(b) - length(a))[0];
}

export function freezeAt(frozenUntil: string | undefined, wallTime: number): Freeze | undefined {
  if (frozenUntil === undefined) return undefined;
  const endsAt = parseTime(frozenUntil);
  return { until: plain(frozenUntil, 64), leftMs: endsAt === undefined ? undefined : endsAt - wallTime };
}
