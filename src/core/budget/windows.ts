import { quoted } from "./text.js";
import { instantOf, isTimeZone, localTimeAt, spellInstant } from "./time-zones.js";

const MAX_WINDOWS = 32;
const DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const MINUTES_IN_DAY = 24 * 60;

export interface WindowSpec {
  readonly days?: readonly string[];
  readonly start?: string;
  readonly end?: string;
  readonly timeZone?: string;
}

/** A time of day at which pods may go. */
export interface Window {
  /** The days on which it opens, from 1 for Monday. Undefined for every day. */
  readonly days: readonly number[] | undefined;
  /** In minutes after midnight. A window that crosses midnight ends more than a day's minutes after it. */
  readonly start: number;
  readonly end: number;
  readonly timeZone: string;
}

function minutesOf(time: string | undefined): number | undefined {
  const [, hours, minutes] = /^([01]\d|2[0-3]|24(?=:00)):([0-5]\d)$/.exec(time ?? "") ?? [];
  return hours === undefined ? undefined : 60 * Number(hours) + Number(minutes);
}

/** Zero if it is no day. */
function numberOfDay(day: string): number {
  return DAYS.findIndex((name) => [name, name.slice(0, 3)].includes(day.toLowerCase())) + 1;
}

/** Returns what is wrong with it, if anything is. */
function parseWindow({ days, timeZone = "UTC", ...times }: WindowSpec): Window | string {
  const [start, end] = [minutesOf(times.start), minutesOf(times.end)];
  if (start === undefined || start === MINUTES_IN_DAY)
    return `start: ${quoted(times.start ?? "")} is not a time such as "01:00"`;
  if (end === undefined) return `end: ${quoted(times.end ?? "")} is not a time such as "05:00"`;
  if (start === end) return "end: it is the same as the start";
  if (days?.length === 0) return "days: it is empty";
  const badDay = days?.find((day) => numberOfDay(day) === 0);
  if (badDay !== undefined) return `days: ${quoted(badDay)} is not a day such as Mon`;
  if (!isTimeZone(timeZone)) return `timeZone: ${quoted(timeZone)} is not a time zone such as Europe/London`;
  return { days: days?.map(numberOfDay), start, end: end > start ? end : end + MINUTES_IN_DAY, timeZone };
}

export function parseWindows(specs: readonly WindowSpec[] = []): { windows: Window[]; fault: string | undefined } {
  if (specs.length > MAX_WINDOWS) return { windows: [], fault: `spec.windows has more than ${MAX_WINDOWS} entries` };
  const windows: Window[] = [];
  for (const [index, spec] of specs.entries()) {
    const window = parseWindow(spec);
    if (typeof window === "string") return { windows: [], fault: `spec.windows[${index}].${window}` };
    windows.push(window);
  }
  return { windows, fault: undefined };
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
  return next && next.at > wallTime ? spellInstant(next.timeZone, next.at) : undefined;
}

export function spellWindow({ days, start, end, timeZone }: Window): string {
  const time = (minutes: number): string => new Temporal.PlainTime().add({ minutes }).toString().slice(0, 5);
  const names = days?.map((day) =>
    DAYS[day - 1]?.replace(/^(.)(..).*/, (_, first, rest) => first.toUpperCase() + rest),
  );
  return [names?.join(","), `${time(start)}-${time(end)}`, timeZone].filter(Boolean).join(" ");
}
