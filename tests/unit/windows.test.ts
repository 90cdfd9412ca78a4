import { expect, test } from "bun:test";
import { parseTime } from "../../src/core/model/freeze.js";
import { closedUntil } from "../../src/core/model/windows.js";
import { formatWindow, parseWindows } from "../../src/kube/objects/windows.js";
import { createRandom } from "../simulation/scheduler.js";
import { range } from "../support/basics.js";

const next = (specs, time) => closedUntil(parseWindows([specs].flat()).windows, Date.parse(time)) ?? "open";
const london = (start, end, days) => ({ start, end, days, timeZone: "Europe/London" });
const night = (timeZone) => ({ start: "01:00", end: "05:00", timeZone });

test.each([
  ["before the start", london("01:00", "05:00"), "2027-01-10T00:59:59Z", "2027-01-10T01:00:00+00:00"],
  ["at the start", london("01:00", "05:00"), "2027-01-10T01:00:00Z", "open"],
  ["at the end", london("01:00", "05:00"), "2027-01-10T05:00:00Z", "2027-01-11T01:00:00+00:00"],
  ["in summer", london("01:00", "05:00"), "2027-07-10T04:30:00Z", "2027-07-11T01:00:00+01:00"],
  ["after midnight", london("22:00", "02:00", ["Fri"]), "2027-01-09T01:00:00Z", "open"],
  [
    "before that day's evening",
    london("22:00", "02:00", ["friday"]),
    "2027-01-08T01:00:00Z",
    "2027-01-08T22:00:00+00:00",
  ],
  ["a week ahead", london("22:00", "02:00", ["Fri"]), "2027-01-09T02:00:00Z", "2027-01-15T22:00:00+00:00"],
  ["all day", london("00:00", "24:00", ["Sat", "Sun"]), "2027-01-10T23:59:59Z", "open"],
  ["a start that spring skips", london("01:00", "05:00"), "2027-03-28T00:30:00Z", "2027-03-28T02:00:00+01:00"],
  ["the end on that night", london("01:00", "05:00"), "2027-03-28T04:00:00Z", "2027-03-29T01:00:00+01:00"],
  ["a window that spring skips", london("01:00", "02:00"), "2027-03-28T01:30:00Z", "open"],
  ["the first of an hour that comes twice", london("01:00", "01:30"), "2027-10-31T00:15:00Z", "open"],
  ["the second of that hour", london("01:00", "01:30"), "2027-10-31T01:15:00Z", "open"],
  ["the end on the long night", london("23:00", "05:00"), "2027-10-31T04:59:00Z", "open"],
  [
    "in a zone that has stopped changing its clocks",
    night("America/Vancouver"),
    "2027-01-10T07:59:00Z",
    "2027-01-10T01:00:00-07:00",
  ],
  ["in its first hour there", night("America/Vancouver"), "2027-01-10T08:30:00Z", "open"],
  ["in the hour after its end there", night("America/Vancouver"), "2027-01-10T12:30:00Z", "2027-01-11T01:00:00-07:00"],
  ["by an older name, in lower case", night("canada/pacific"), "2027-01-10T08:30:00Z", "open"],
  ["in another such zone", night("America/Edmonton"), "2027-01-10T00:00:00Z", "2027-01-10T01:00:00-06:00"],
  ["at a fixed offset", night("-03:30"), "2027-01-10T00:00:00Z", "2027-01-10T01:00:00-03:30"],
  ["with no zone", { start: "01:00", end: "05:00" }, "2027-07-10T00:30:00Z", "2027-07-10T01:00:00+00:00"],
  [
    "the sooner of two",
    [london("12:00", "13:00"), { start: "12:00", end: "13:00", timeZone: "Asia/Kolkata" }],
    "2027-01-10T00:00:00Z",
    "2027-01-10T12:00:00+05:30",
  ],
])("a window %s", (_, specs, time, expected) => {
  expect(next(specs, time)).toBe(expected);
});

test("a window is open exactly when a clock on that wall says so, and opens when it says it will", () => {
  const random = createRandom(1);
  const spell = (hour) => `${String(hour).padStart(2, "0")}:00`;
  for (const _ of range(300)) {
    const timeZone = random.pick(["America/New_York", "Australia/Lord_Howe", "Asia/Kathmandu", "Pacific/Auckland"]);
    // These zones change their clocks between 1 and 4.
    const [start, end] = [random.int(5, 23), random.int(5, 23)];
    if (start === end) continue;
    const at = new Date(Date.UTC(2027, 0, 1) + Math.floor(random.between(0, 365 * 86_400_000)));
    const hour = Number(at.toLocaleString("en-GB", { timeZone, hour: "numeric", hourCycle: "h23" }));
    const spec = { start: spell(start), end: spell(end), timeZone };
    const answer = next(spec, at.toISOString());
    expect(answer === "open").toBe(start < end ? hour >= start && hour < end : hour >= start || hour < end);
    if (answer !== "open") expect([answer.slice(11, 16), next(spec, answer)]).toEqual([spec.start, "open"]);
  }
});

test.each([
  [{ start: "1:00", end: "05:00" }, 'start: "1:00" is not a time'],
  [{ start: "24:00", end: "05:00" }, 'start: "24:00" is not a time'],
  [{ start: "01:00", end: "24:30" }, 'end: "24:30" is not a time'],
  [{ start: "01:00", end: "01:00" }, "same as the start"],
  [london("01:00", "05:00", []), "days: it is empty"],
  [london("01:00", "05:00", ["Mon-Fri"]), '"Mon-Fri" is not a day'],
  [{ start: "01:00", end: "05:00", timeZone: "London" }, '"London" is not a time zone'],
])("the window %j is refused", (spec, fault) => {
  expect(parseWindows([spec]).fault).toContain(fault);
});

test("every zone that Bun knows is a zone here too", () => {
  const zones = [...Intl.supportedValuesOf("timeZone"), "Etc/GMT+5", "EST5EDT", "GMT", "+01", "+0530"];
  expect(zones.flatMap((zone) => parseWindows([night(zone)]).fault ?? [])).toEqual([]);
  expect(parseWindows([night("constructor")]).fault).toContain("is not a time zone");
});

test("a window is spelled as it was meant", () => {
  const { windows } = parseWindows([london("22:00", "02:30", ["sat", "Sunday"])]);
  expect(windows.map(formatWindow)).toEqual(["Sat,Sun 22:00-02:30 Europe/London"]);
});

test("a freeze ends at an RFC 3339 time, and at nothing that only looks like one", () => {
  expect(["2027-01-10T01:00:00Z", "2027-01-10T02:00:00.0+01:00"].map(parseTime)).toEqual(
    Array(2).fill(Date.UTC(2027, 0, 10, 1)),
  );
  for (const bad of ["2027-01-10", "2027-01-10T01:00:00", "2027-02-30T01:00:00Z", "1800000000"])
    expect(parseTime(bad)).toBeUndefined();
});
