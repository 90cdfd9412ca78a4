import { expect, test } from "bun:test";
import { hasLost } from "../../src/core/scheduling/collisions.js";
import { spellTicket } from "../../src/core/scheduling/tickets.js";
import { aBudget, aPod, aRow } from "../support/objects.js";

const ticketAfter = (waitedMs) => spellTicket({ waitedMs, id: "0000" });

/** We are the cluster "m" and have waited a second. A peer has reserved a pod at the same moment as we have. */
function losesTo(uid, contestedBy) {
  const rival = { ...aRow(uid, 2, 3).counts, contested: 1, contestedBy };
  const count = {
    ownUid: "m",
    local: { subject: () => ({ healthy: true }) },
    replies: [{ identity: { uid }, counts: rival }],
    rows: [aRow("m", 3, 3), { cluster: uid, counts: rival }],
  };
  const round = { budget: aBudget({ maxUnavailable: 1 }), count, verdicts: [{ allowed: false, reason: "NoRoom" }] };
  return hasLost({ candidate: { pod: aPod() }, ticket: ticketAfter(1_000) }, [round]);
}

test.each(["a", "z"])("a collision with the cluster %s goes to the older ticket", (uid) => {
  expect([losesTo(uid, [ticketAfter(2_000)]), losesTo(uid, [ticketAfter(0)])]).toEqual([true, false]);
});

test("a collision with an earlier release, which names no tickets, goes to the cluster with the lower UID", () => {
  expect([losesTo("a", []), losesTo("z", [])]).toEqual([true, false]);
});
