import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { LabelIndex } from "../../src/core/cache/label-index.js";
import { MAX_SELECTOR_TERMS, matches, parseSelector, salvageSelector } from "../../src/core/model/selector.js";
import { range } from "../support/basics.js";
import { holds, labelSelector, labels, naiveMatches } from "../support/property.js";

test("a selector matches what the naive model matches", () => {
  holds(
    [labelSelector, labels],
    (written, given) => expect(matches(parseSelector(written), given)).toBe(naiveMatches(written, given)),
    5_000,
  );
});

test("two selectors have one key exactly when they select the same pods", () => {
  const choices = [undefined, "a", "b", "c", "", "another"];
  const onOneKey = labelSelector.map(({ matchExpressions = [] }) => ({
    matchExpressions: matchExpressions.map((term) => ({ ...term, key: "app" })),
  }));
  const meaning = (written) => choices.map((app) => naiveMatches(written, app === undefined ? {} : { app })).join();
  holds(
    [onOneKey, onOneKey],
    (a, b) => expect(parseSelector(a).key === parseSelector(b).key).toBe(meaning(a) === meaning(b)),
    5_000,
  );
  const asExpressions = {
    matchExpressions: [
      { key: "z", operator: "In", values: ["1"] },
      { key: "a", operator: "In", values: ["b", "b"] },
    ],
  };
  expect(parseSelector(asExpressions).key).toBe(parseSelector({ matchLabels: { a: "b", z: "1" } }).key);
});

test("text from a peer is refused, or stays one label", () => {
  const text = fc.oneof(fc.string({ unit: "binary" }), fc.stringMatching(/^[a-z,=!() /.]{0,12}$/));
  holds([text, text], (key, value) => {
    const { selector, fault } = salvageSelector({ matchLabels: { [key]: value } });
    expect(selector.key).toBe(fault ? "" : `${key}=${value}`);
    expect(selector.key).toMatch(/^([\w./-]+=[\w.-]*)?$/);
  });
});

test.each([
  [{ matchLabels: { app: "a,b=c" } }, "is not a label value"],
  [{ matchExpressions: [{ key: "app", operator: "Gt", values: ["1"] }] }, "is not In, NotIn"],
  [{ matchExpressions: [{ key: "app", operator: "In" }] }, "needs values"],
  [
    { matchExpressions: [{ key: "app", operator: "In", values: range(MAX_SELECTOR_TERMS + 1).map(String) }] },
    "the limit is 1024",
  ],
])("an invalid selector is refused with its cause (%#)", (written, cause) => {
  expect(() => parseSelector(written)).toThrow(cause);
});

test("the index selects what a scan would, through any changes", () => {
  const name = fc.constantFrom("p", "q", "r", "s", "t");
  const step = fc.oneof(fc.record({ name, labels }), fc.record({ name }), fc.record({ written: labelSelector }));
  holds([fc.array(step, { minLength: 20, maxLength: 60 })], (steps) => {
    const [index, model] = [new LabelIndex(), new Map()];
    for (const item of steps) {
      if (item.written) {
        const scanned = [...model.values()].filter((each) => naiveMatches(item.written, each.labels));
        expect(
          index
            .select(parseSelector(item.written))
            .map((each) => each.name)
            .sort(),
        ).toEqual(scanned.map((each) => each.name).sort());
      } else if (item.labels) model.set(item.name, item) && index.put(item);
      else model.delete(item.name) && index.remove(item.name);
    }
  });
});

test("a selection does not look at the namespace's other pods", () => {
  const index = new LabelIndex();
  let looks = 0;
  for (const at of range(5_000)) {
    const own = { app: `app-${at % 500}`, tier: "shared" };
    index.put({
      name: `pod-${at}`,
      get labels() {
        looks++;
        return own;
      },
    });
  }
  const select = (app) => index.select(parseSelector({ matchLabels: { app, tier: "shared" } }));
  select("app-0");
  looks = 0;
  expect(select("app-1")).toHaveLength(10);
  expect(looks).toBeLessThan(50);
});
