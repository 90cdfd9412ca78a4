import { expect, test } from "bun:test";
import { labelsThatMatch, parseSelector, termOutside, widenedTo } from "../../src/core/model/selector.js";
import { selectorFromText } from "../../src/kube/objects/owner.js";
import { holds, labelSelector, labels, naiveMatches } from "../support/property.js";

test("a term outside a selector takes the labels that it was made for, and none that the selector takes", () => {
  holds(
    [labelSelector, labels, labels],
    (written, own, other) => {
      const term = termOutside(parseSelector(written), own);
      if (!term) return naiveMatches(written, own);
      const outside = { matchExpressions: [term] };
      return naiveMatches(outside, own) && !(naiveMatches(outside, other) && naiveMatches(written, other));
    },
    5_000,
  );
});

test("a widened selector takes what it took, and the labels that it was widened to", () => {
  holds([labelSelector, labels, labels], (written, own, other) => {
    const wider = widenedTo(parseSelector(written), [{ labels: own }]).written;
    return naiveMatches(wider, own) && (naiveMatches(wider, other) || !naiveMatches(written, other));
  });
});

test("labels are found for any selector that some labels match", () => {
  holds(
    [labelSelector, labels],
    (written, some) => !naiveMatches(written, some) || naiveMatches(written, labelsThatMatch(parseSelector(written))),
  );
});

test("a selector's text reads back as that selector, and other text as none", () => {
  holds([labelSelector], (written) => {
    const { key } = parseSelector(written);
    return (selectorFromText(key)?.key ?? "") === key;
  });
  expect(selectorFromText("app == db, tier != web")?.key).toBe("app=db,tier notin (web)");
  expect(["", "app>1", "{}", "a b"].map(selectorFromText)).toEqual(Array(4).fill(undefined));
});
