// Local times by IANA's rules, from moment-timezone. The rules in Bun itself lag behind IANA's by many months, so
// Temporal does only the calendar's arithmetic here.
import type { MomentTimezone } from "moment-timezone";

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;
const FIXED_OFFSET = /^([-+])([01]\d|2[0-3]):?([0-5]\d)?$/;

/** Loaded on first use, since most guards have no budget with windows. */
function rules(): MomentTimezone {
  return require("moment-timezone").tz;
}

/** Such as 2026f. */
export function timeZoneEdition(): string {
  return rules().dataVersion;
}

/** A zone's name, in any case, or an offset such as +05:30. */
export function isTimeZone(name: string): boolean {
  return FIXED_OFFSET.test(name) || rules().zone(name) !== null;
}

/** How far the zone's clocks are ahead of UTC at that instant. */
function offsetMs(timeZone: string, instant: number): number {
  const [, sign, hours, minutes = 0] = FIXED_OFFSET.exec(timeZone) ?? [];
  if (sign) return (sign === "-" ? -1 : 1) * (60 * Number(hours) + Number(minutes)) * MINUTE_MS;
  const zone = rules().zone(timeZone);
  if (!zone) throw new Error(`${timeZone} is not a time zone`);
  // The library counts minutes west of Greenwich.
  return -Math.round(zone.utcOffset(instant)) * MINUTE_MS;
}

export function localTimeAt(timeZone: string, instant: number): Temporal.PlainDateTime {
  const shifted = Math.floor(instant) + offsetMs(timeZone, instant);
  return Temporal.Instant.fromEpochMilliseconds(shifted).toZonedDateTimeISO("UTC").toPlainDateTime();
}

/** When the zone's clocks show that time. If they do twice, `which` chooses. If they skip it, it is that much later. */
export function instantOf(timeZone: string, time: Temporal.PlainDateTime, which: "first" | "second"): number {
  const asUtc = time.toZonedDateTime("UTC").epochMilliseconds;
  const byOldOffset = asUtc - offsetMs(timeZone, asUtc - DAY_MS);
  const byNewOffset = asUtc - offsetMs(timeZone, asUtc + DAY_MS);
  const instants = [byOldOffset, byNewOffset].filter((instant) => instant + offsetMs(timeZone, instant) === asUtc);
  return instants.at(which === "first" ? 0 : -1) ?? byOldOffset;
}

/** In RFC 3339, with the zone's offset. */
export function formatInstant(timeZone: string, instant: number): string {
  const minutes = offsetMs(timeZone, instant) / MINUTE_MS;
  const size = new Temporal.PlainTime().add({ minutes: Math.abs(minutes) }).toString({ smallestUnit: "minute" });
  return `${localTimeAt(timeZone, instant)}${minutes < 0 ? "-" : "+"}${size}`;
}
