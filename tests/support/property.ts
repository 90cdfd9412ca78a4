import * as fc from "fast-check";

/** So that a failure is the same on every machine. */
const seed = 20_240_611;

export function holds(arbitraries, predicate, numRuns = 500) {
  fc.assert(fc.property(...arbitraries, predicate), { seed, numRuns });
}

export function holdsAsync(arbitraries, predicate, numRuns = 500) {
  return fc.assert(fc.asyncProperty(...arbitraries, predicate), { seed, numRuns });
}

const key = fc.constantFrom("app", "tier", "example.com/role", "constructor");
const value = fc.constantFrom("a", "b", "c", "");
export const labels = fc.dictionary(key, value, { noNullPrototype: true });
const expression = fc.oneof(
  fc.record({ key, operator: fc.constantFrom("In", "NotIn"), values: fc.array(value, { minLength: 1, maxLength: 3 }) }),
  fc.record({ key, operator: fc.constantFrom("Exists", "DoesNotExist") }),
);
export const labelSelector = fc.record(
  { matchLabels: fc.dictionary(key, value, { maxKeys: 1 }), matchExpressions: fc.array(expression, { maxLength: 4 }) },
  { requiredKeys: [] },
);

/** Kubernetes' rules for a selector, one term at a time. */
export function naiveMatches({ matchLabels = {}, matchExpressions = [] }, given) {
  const has = (name) => Object.hasOwn(given, name);
  const meets = ({ key: name, operator, values }) =>
    ({
      In: () => has(name) && values.includes(given[name]),
      NotIn: () => !has(name) || !values.includes(given[name]),
      Exists: () => has(name),
      DoesNotExist: () => !has(name),
    })[operator]();
  return (
    Object.entries(matchLabels).every(([name, wanted]) => has(name) && given[name] === wanted) &&
    matchExpressions.every(meets)
  );
}

/** `document` with one value, at any depth, replaced by any JSON. */
export function damaged(document) {
  const paths = (node) =>
    typeof node === "object" && node
      ? Object.keys(node).flatMap((name) => [[name], ...paths(node[name]).map((rest) => [name, ...rest])])
      : [];
  return fc
    .tuple(fc.constantFrom(...paths(document)), fc.option(fc.jsonValue({ maxDepth: 2 }), { nil: undefined }))
    .map(([path, replacement]) => {
      const copy = structuredClone(document);
      path.slice(0, -1).reduce((node, name) => node[name], copy)[path.at(-1)] = replacement;
      return copy;
    });
}
