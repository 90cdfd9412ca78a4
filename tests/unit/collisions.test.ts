import { expect, test } from "bun:test";
import { hasLostCollision } from "../../src/core/queue/obstacles.js";
import { formatTicket } from "../../src/core/turns/waits.js";
import { aBudget, aPod, aRow } from "../support/objects.js";

const ticketAfter = (waitedMs) => formatTicket({ waitedMs, id: "0000" });

/** Our request has waited a second. A peer has reserved a pod at the same moment as we have. */
function losesTo(pendingIds) {
  const peer = { cluster: "b", counts: { ...aRow("b", 2, 3).counts, pendingApproval: 1, pendingIds } };
  const count = { own: { subject: () => ({ healthy: true }) }, rows: [aRow("a", 3, 3), peer] };
  const result = { budget: aBudget({ maxUnavailable: 1 }), count, verdicts: [{ allowed: false, reason: "NoRoom" }] };
  return hasLostCollision({ disruptions: [{ pod: aPod() }], ticket: ticketAfter(1_000) }, [result]);
}

test("a collision goes to the older ticket", () => {
  expect([losesTo([ticketAfter(2_000)]), losesTo([ticketAfter(0)])]).toEqual([true, false]);
});

test("we step back for a peer that names no ticket", () => {
  expect(losesTo([])).toBe(true);
});
