import { hash } from "node:crypto";
import { BoundedMap } from "../../support/bounded-map.js";
import { isObjectName, quoted } from "./text.js";
import { RefusalError } from "./verdict.js";

export const MAX_SELECTOR_TERMS = 1024;

export type Labels = Readonly<Record<string, string>>;

export interface Expression {
  readonly key: string;
  readonly operator: string;
  readonly values?: readonly string[];
}

export interface LabelSelector {
  readonly matchLabels?: Labels;
  readonly matchExpressions?: readonly Expression[];
}

/** Everything that a selector asks of one label. */
export interface Requirement {
  readonly key: string;
  readonly mayBeAbsent: boolean;
  /** The values that pass; when undefined, all but `except` do. */
  readonly only: readonly string[] | undefined;
  readonly except: readonly string[];
}

export interface Selector {
  /** The Go original keys its lock on the selector as written, so peers get this form. */
  readonly written: LabelSelector;
  readonly requirements: readonly Requirement[];
  /** The same for equivalent selectors, and valid as the API server's `labelSelector`. */
  readonly key: string;
}

const LABEL_PART = /^[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$/;

function faultOf({ key, operator, values = [] }: Expression): string | undefined {
  const slash = key.indexOf("/");
  if (!LABEL_PART.test(key.slice(slash + 1)) || (slash >= 0 && !isObjectName(key.slice(0, slash)))) {
    return `${quoted(key)} is not a label key`;
  }
  const bad = values.find((value) => value !== "" && !LABEL_PART.test(value));
  if (bad !== undefined) return `${quoted(bad)} is not a label value`;
  if (operator === "In" || operator === "NotIn") {
    return values.length === 0 ? `${operator} on ${key} needs values` : undefined;
  }
  if (operator === "Exists" || operator === "DoesNotExist") {
    return values.length > 0 ? `${operator} on ${key} takes no values` : undefined;
  }
  return `${quoted(operator)} is not In, NotIn, Exists or DoesNotExist`;
}

function combine(key: string, expressions: readonly Expression[]): Requirement {
  let only: readonly string[] | undefined;
  const except = new Set<string>();
  for (const { operator, values = [] } of expressions) {
    if (operator === "NotIn") for (const value of values) except.add(value);
    else if (operator !== "Exists") only = only?.filter((value) => values.includes(value)) ?? values;
  }
  return {
    key,
    mayBeAbsent: expressions.every(({ operator }) => operator === "NotIn" || operator === "DoesNotExist"),
    only: only && [...new Set(only).difference(except)].sort(),
    except: only ? [] : [...except].sort(),
  };
}

function formatRequirement({ key, mayBeAbsent, only, except }: Requirement): string {
  if (only?.length === 0) return mayBeAbsent ? `!${key}` : `${key},!${key}`;
  if (only) return only.length === 1 ? `${key}=${only[0]}` : `${key} in (${only.join(",")})`;
  const excluded = except.length > 0 ? [`${key} notin (${except.join(",")})`] : [];
  return (mayBeAbsent ? excluded : [key, ...excluded]).join(",");
}

export function expressionsOf({ matchLabels, matchExpressions }: LabelSelector): Expression[] {
  const exact = Object.entries(matchLabels ?? {}).map(([key, value]) => ({ key, operator: "In", values: [value] }));
  return [...exact, ...(matchExpressions ?? [])];
}

/** Leaves out what is invalid, so a faulty selector matches every pod that it may have meant. */
export function salvageSelector(written: LabelSelector): { selector: Selector; fault: string | undefined } {
  const expressions = expressionsOf(written);
  const terms = expressions.reduce((sum, { values }) => sum + Math.max(1, values?.length ?? 0), 0);
  if (terms > MAX_SELECTOR_TERMS) {
    const fault = `it has ${terms} terms, and the limit is ${MAX_SELECTOR_TERMS}`;
    return { selector: { written: {}, requirements: [], key: "" }, fault };
  }
  const faults = expressions.map(faultOf);
  const valid = expressions.filter((_, index) => faults[index] === undefined);
  const requirements = [...Map.groupBy(valid, ({ key }) => key)]
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([key, group]) => combine(key, group));
  const fault = faults.find((found) => found !== undefined);
  const key = requirements.map(formatRequirement).join(",");
  return { selector: { written: fault ? { matchExpressions: valid } : written, requirements, key }, fault };
}

export function parseSelector(written: LabelSelector): Selector {
  const { selector, fault } = salvageSelector(written);
  if (fault) throw new RefusalError("InvalidRequest", `invalid selector: ${fault}`);
  return selector;
}

export function labelValue(labels: Labels, key: string): string | undefined {
  // A label may be called "constructor".
  const value = labels[key];
  return typeof value === "string" ? value : undefined;
}

export function meets({ key, mayBeAbsent, only, except }: Requirement, labels: Labels): boolean {
  const value = labelValue(labels, key);
  if (value === undefined) return mayBeAbsent;
  return only ? only.includes(value) : !except.includes(value);
}

export function matches(selector: Selector, labels: Labels): boolean {
  for (const requirement of selector.requirements) {
    if (!meets(requirement, labels)) return false;
  }
  return true;
}

export const EVERYTHING: Selector = parseSelector({});

export function agreeOn(keys: readonly string[], a: Labels, b: Labels): boolean {
  return a === b || keys.every((key) => labelValue(a, key) === labelValue(b, key));
}

/** `labels`, with each of these keys as `source` has it, or lacks it. */
export function withLabelsOf(source: Labels, keys: readonly string[], labels: Labels): Labels {
  if (keys.length === 0) return labels;
  const others = Object.entries(labels).filter(([key]) => !keys.includes(key));
  return Object.fromEntries([...others, ...Object.entries(source).filter(([key]) => keys.includes(key))]);
}

/** The fewest labels that the selector takes. */
export function labelsThatMatch({ requirements }: Selector): Labels {
  const needed = requirements.filter(({ mayBeAbsent }) => !mayBeAbsent);
  return Object.fromEntries(needed.map(({ key, only }) => [key, only?.[0] ?? "unknown"]));
}

export function withoutKeys(selector: Selector, keys: readonly string[]): Selector {
  if (!selector.requirements.some(({ key }) => keys.includes(key))) return selector;
  return parseSelector({ matchExpressions: expressionsOf(selector.written).filter(({ key }) => !keys.includes(key)) });
}

/** The selector without whatever it asks that the labels of any of these fail. */
export function widenedTo(selector: Selector, all: readonly { readonly labels: Labels }[]): Selector {
  const failed = selector.requirements.filter((requirement) => !all.every(({ labels }) => meets(requirement, labels)));
  return withoutKeys(
    selector,
    failed.map(({ key }) => key),
  );
}

/** A term that these labels meet, and that no labels meet which the selector takes. Undefined if it takes these. */
export function termOutside({ requirements }: Selector, labels: Labels): Expression | undefined {
  const failed = requirements.find((requirement) => !meets(requirement, labels));
  if (!failed) return undefined;
  const { key, mayBeAbsent, only, except } = failed;
  if (only?.length && !mayBeAbsent) return { key, operator: "NotIn", values: only };
  if (labelValue(labels, key) === undefined) return { key, operator: "DoesNotExist" };
  return only ? { key, operator: "Exists" } : { key, operator: "In", values: except };
}

const digests = new BoundedMap<string>(10_000);

export function digestOfText(text: string): string {
  return hash("sha256", text, "hex").slice(0, 32);
}

/** The same for equivalent selectors. It names their lock in Lease format 1, so it must never change. */
export function digestOf({ key }: Selector): string {
  return digests.getOrInsertComputed(key, () => digestOfText(key));
}
