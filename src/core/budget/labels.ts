// Comparing labels, and making selectors from other selectors.
import {
  type Expression,
  expressionsOf,
  type Labels,
  labelValue,
  meets,
  parseSelector,
  type Selector,
  salvageSelector,
} from "./selector.js";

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

/** The selector without whatever it asks that any of these labels fail. */
export function widenedTo(selector: Selector, all: readonly Labels[]): Selector {
  const failed = selector.requirements.filter((requirement) => !all.every((labels) => meets(requirement, labels)));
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

/** Reads a selector in the text form that a scale's status has. Undefined if it is not one. */
export function selectorFromText(text: string): Selector | undefined {
  const terms = (text.match(/(?:[^,(]|\([^)]*\))+/g) ?? []).map((term): Expression => {
    const [, not, key = "", operator, values = ""] =
      /^\s*(!?)\s*([^\s!=(]+)\s*(?:(!=|==?|in\b|notin\b)\s*\(?([^()]*)\)?)?\s*$/.exec(term) ?? [];
    if (!operator) return { key, operator: not ? "DoesNotExist" : "Exists" };
    const isNegated = operator === "!=" || operator === "notin";
    return { key, operator: isNegated ? "NotIn" : "In", values: values.split(",").map((value) => value.trim()) };
  });
  const { selector, fault } = salvageSelector({ matchExpressions: terms });
  return fault || terms.length === 0 ? undefined : selector;
}
