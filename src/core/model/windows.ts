import { formatInstant, instantOf, localTimeAt } from "../../support/time/time-zones.js";

/** A time of day at which pods may go. */
export interface Window {
  /** The days on which it opens, from 1 for Monday. Undefined for every day. */
  readonly days: readonly number[] | undefined;
  /** In minutes after midnight. A window that crosses midnight ends more than a day's minutes after it. */
  readonly start: number;
  readonly end: number;
  readonly timeZone: string;
}

/**
 * The start of the window's first opening that has not ended by `wallTime`. A time that daylight saving skips is taken
 * an hour later, and a window in an hour that comes twice lasts from the first start to the second end. So no night
 * goes without its window.
 */
function nextOpening({ days, start, end, timeZone }: Window, wallTime: number): number {
  const today = localTimeAt(timeZone, wallTime).toPlainDate();
  for (let day = today.subtract({ days: 1 }); ; day = day.add({ days: 1 })) {
    if (days && !days.includes(day.dayOfWeek)) continue;
    const midnight = day.toPlainDateTime();
    const opens = instantOf(timeZone, midnight.add({ minutes: start }), "first");
    const due = instantOf(timeZone, midnight.add({ minutes: end }), "second");
    const closes = due > opens ? due : opens + 60_000 * (end - start);
    if (closes > wallTime) return opens;
  }
}

/** When the next window opens, in RFC 3339 and in its own zone. Undefined while one is open, or if there are none. */
export function closedUntil(windows: readonly Window[] | undefined, wallTime: number): string | undefined {
  const openings = (windows ?? []).map((window) => ({ timeZone: window.timeZone, at: nextOpening(window, wallTime) }));
  const [next] = openings.sort((a, b) => a.at - b.at);
  return next && next.at > wallTime ? formatInstant(next.timeZone, next.at) : undefined;
}
