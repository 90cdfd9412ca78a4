import { expect, test } from "bun:test";
import { countBranches, describeCoverage } from "../simulation/coverage.js";
import { runSchedule } from "../simulation/schedule.js";
import { range } from "../support/basics.js";

test("no schedule breaks a budget or jams one, and together they reach every rare branch", () => {
  const reached = countBranches();
  const runs = range(250).map((index) => runSchedule(index + 1));
  expect(runs.find(({ failure }) => failure)?.failure).toBeUndefined();
  const branches = reached();
  console.log(
    describeCoverage(
      branches,
      runs.flatMap(({ findings }) => findings),
    ),
  );
  expect(Object.keys(branches).filter((branch) => branches[branch] === 0)).toEqual([]);
  const allowed = [
    "WithinBudget",
    "Surplus",
    "Suspended",
    "Override",
    "NotEnforced",
    "UnhealthyPod",
    "OwnerDeleted",
    "DeleteAllowed",
  ];
  const refused = [
    "NoRoom",
    "LockHeld",
    "WaitingForTurn",
    "PeerUnreachable",
    "PeerTooOld",
    "ApiUnavailable",
    "LeaseUnreadable",
    "ProbeRefused",
    "Frozen",
    "OutsideWindow",
    "NamespaceNotShared",
    "UnlistedCluster",
  ];
  expect([...new Set(runs.flatMap(({ reasons }) => [...reasons]))]).toEqual(
    expect.arrayContaining([...allowed, ...refused, "ByXpdb"]),
  );
}, 600_000);

test("a seed always gives the same schedule", () => {
  expect(runSchedule(7).transcript()).toBe(runSchedule(7).transcript());
});
