import { isIP } from "node:net";
import { isNamespace, quoted } from "../../core/model/text.js";
import type { Address } from "../../support/telemetry/endpoints.js";
import type { Flag } from "./parse-flags.js";

function fail(text: string, wanted: string): never {
  throw new Error(`${quoted(text)} is not ${wanted}`);
}

export function textFlag(value: string, fallback: string, help: string): Flag<string> {
  return { value, default: fallback, help, parse: (text) => text };
}

export function switchFlag(help: string, fallback = false): Flag<boolean> {
  const parse = (text: string): boolean =>
    /^(1|t|true)$/i.test(text) || (/^(0|f|false)$/i.test(text) ? false : fail(text, "true or false"));
  return { default: String(fallback), help, parse };
}

export function choiceFlag<const T extends string>(choices: readonly T[], fallback: T, help: string): Flag<T> {
  const named = choices.filter(Boolean);
  const parse = (text: string): T =>
    choices.find((choice) => choice.toLowerCase() === text.toLowerCase()) ?? fail(text, `one of ${named.join(", ")}`);
  return { value: named.join("|"), choices: named, default: fallback, help, parse };
}

export function namespaceFlag(fallback: string, help: string): Flag<string> {
  const parse = (text: string): string => (isNamespace(text) || text === fallback ? text : fail(text, "a namespace"));
  return { value: "NAMESPACE", default: fallback, help, parse };
}

/** A name of the kind that Services and namespaces have, or nothing. */
export function labelFlag(value: string, help: string): Flag<string> {
  const parse = (text: string): string =>
    text === "" || isNamespace(text) ? text : fail(text, "a lower-case DNS label");
  return { value, default: "", help, parse };
}

function parsePort(text: string): number {
  return /^\d{1,5}$/.test(text) && Number(text) <= 65_535 ? Number(text) : fail(text, "a port");
}

export function portFlag(fallback: number, help: string): Flag<number> {
  return { value: "PORT", default: String(fallback), help, parse: parsePort };
}

export function countFlag(fallback: number, help: string): Flag<number> {
  const parse = (text: string): number =>
    /^[1-9]\d{0,4}$/.test(text) ? Number(text) : fail(text, "a number from 1 to 99999");
  return { value: "N", default: String(fallback), help, parse };
}

/** An address to listen on, whose port another flag gives. */
export function hostFlag(help: string): Flag<string> {
  const parse = (text: string): string =>
    /^[-\w.]*$/.test(text) || isIP(text) ? text : fail(text, "a host name or an IP address, with no port");
  return { value: "HOST", default: "", help, parse };
}

/** Undefined when turned off with "0". */
export function addressFlag(fallback: string, help: string): Flag<Address | undefined> {
  const parse = (text: string): Address | undefined => {
    if (text === "0" || text === "") return undefined;
    const [, bracketed, host, port] =
      /^(?:\[([^\]]+)\]|([^:]*)):([^:]*)$/.exec(text) ?? fail(text, "[host]:port, or 0");
    return { host: bracketed || host || undefined, port: parsePort(port ?? "") };
  };
  return { value: "[HOST]:PORT", default: fallback, help, parse };
}

const UNIT_MS: Readonly<Record<string, number>> = { ms: 1, s: 1_000, m: 60_000, h: 3_600_000 };

/** A Go duration such as `1m30s`, in milliseconds. */
export function durationFlag(fallback: string, help: string): Flag<number> {
  const parse = (text: string): number => {
    if (!/^(0|(\d{1,6}(\.\d{1,3})?(ms|s|m|h)){1,4})$/.test(text)) fail(text, "a duration such as 90s or 1m30s");
    const parts = [...text.matchAll(/([\d.]+)([a-z]+)/g)];
    const ms = parts.reduce((sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_MS[unit] ?? 0), 0);
    return ms <= 86_400_000 ? ms : fail(text, "within 24h");
  };
  return { value: "DURATION", default: fallback, help, parse };
}

const UNIT_SECONDS: Readonly<Record<string, number>> = { s: 1, m: 60, h: 3_600, d: 86_400 };

/** Reads a longer duration, such as `3d12h`. Zero if the text is none. */
export function parseSeconds(text: string): number {
  const parts = /^(\d{1,5}[smhd]){1,4}$/.test(text) ? [...text.matchAll(/(\d+)(\w)/g)] : [];
  return parts.reduce((sum, [, amount, unit = ""]) => sum + Number(amount) * (UNIT_SECONDS[unit] ?? 0), 0);
}

/** Items are separated by commas, and those of a repeated flag add up. */
export function listFlag<T>(value: string, parseItem: (text: string) => T, help: string): Flag<T[]> {
  const parse = (text: string, earlier: T[] = []): T[] => {
    const items = text.trim() === "" ? [] : text.split(",");
    return [...earlier, ...items.map((item) => parseItem(item.trim() || fail(text, "a list without empty items")))];
  };
  return { value: `${value},...`, default: "", help, parse };
}

/** Each use of the flag is one item, whatever it contains. */
export function repeatedFlag(value: string, help: string): Flag<string[]> {
  return { value, default: "", help, parse: (text, earlier = []) => (text ? [...earlier, text] : earlier) };
}
