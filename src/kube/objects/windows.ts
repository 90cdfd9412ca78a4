// A budget's `spec.windows`, as users write them.

import { quoted } from "../../core/model/text.js";
import type { Window } from "../../core/model/windows.js";
import { isTimeZone } from "../../support/time/time-zones.js";

const MAX_WINDOWS = 32;
const DAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
const MINUTES_IN_DAY = 24 * 60;

export interface WindowSpec {
  readonly days?: readonly string[];
  readonly start?: string;
  readonly end?: string;
  readonly timeZone?: string;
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

export function formatWindow({ days, start, end, timeZone }: Window): string {
  const time = (minutes: number): string => new Temporal.PlainTime().add({ minutes }).toString().slice(0, 5);
  const names = days?.map((day) =>
    DAYS[day - 1]?.replace(/^(.)(..).*/, (_, first, rest) => first.toUpperCase() + rest),
  );
  return [names?.join(","), `${time(start)}-${time(end)}`, timeZone].filter(Boolean).join(" ");
}
