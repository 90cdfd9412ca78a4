import {
  autoscalerDrain,
  cancelledDrain,
  deniedApproval,
  deschedulerRun,
  drainDuringRollout,
  resumeAfterRefusals,
  rollAtOnce,
  slowDrainDuringRollout,
} from "../e2e/maintenance.js";
import { stopControlPlanes } from "../e2e/planes.js";
import { markdown } from "../support/basics.js";
import { EXECUTABLE, REFERENCE } from "../support/guards.js";
import { spell, unstolen } from "./measure.js";

const LIMIT_MS = 300_000;
const AT_ONCE = 6;
const ROLL = { sizes: [5, 5, 5], readyMs: 10_000 };
const WORK = [
  ["three StatefulSets of 5 roll at once", rollAtOnce, ROLL],
  ["the same with Deployments", rollAtOnce, { ...ROLL, kind: "Deployment" }],
  ["a rollout resumes, after 100 s of refusals", resumeAfterRefusals, { refusedMs: 100_000, readyMs: 10_000 }],
  ["a drain passes, while 20 pods roll elsewhere", drainDuringRollout, { pods: 20, readyMs: 8_000 }],
  ["another cluster passes, while an approved eviction keeps being denied", deniedApproval, {}],
  ["the next client passes, after a drain was cancelled", cancelledDrain, {}],
  [
    "a drain that retries every 20 s passes, while 20 pods roll elsewhere",
    slowDrainDuringRollout,
    { pods: 20, readyMs: 8_000, everyMs: 20_000 },
  ],
  ["15 pods are each tried every 10 s for 2 minutes, with room for 16", autoscalerDrain, { pods: 15 }],
  ["3 pods are each tried once, with room for 3", deschedulerRun, {}],
];

function cell({ ms, mostDown, podStayed, passed }) {
  if (passed) return `${passed}, in ${spell(ms, "ms")}`;
  const time = Number.isFinite(ms) ? spell(ms, "ms") : `not in ${LIMIT_MS / 1_000} s`;
  return time + (mostDown > 1 ? `, **${mostDown} down**` : "") + (podStayed === false ? ", **its pod went**" : "");
}

/** These mostly wait, so each program's run side by side, in namespaces of their own. More at once would crowd two cores. */
export async function measureMaintenance() {
  const columns = [];
  for (const executable of REFERENCE ? [EXECUTABLE, REFERENCE] : [EXECUTABLE]) {
    // Each has its own chart's default.
    const timeoutSeconds = executable === REFERENCE ? 2 : 10;
    const measure = async ([, scenario, options], index) => {
      // Setting up is the one busy part.
      await Bun.sleep(index * 3_000);
      return cell(await scenario({ ...options, executable, timeoutSeconds, limitMs: LIMIT_MS }));
    };
    const cells = [];
    for (let from = 0; from < WORK.length; from += AT_ONCE) {
      cells.push(...(await unstolen(() => Promise.all(WORK.slice(from, from + AT_ONCE).map(measure)))));
    }
    columns.push(cells);
  }
  await stopControlPlanes();
  const rows = WORK.map(([work], index) => [work, ...columns.map((cells) => cells[index])]);
  return {
    tables: { maintenance: markdown(["Work", ...["Ours", "Go original"].slice(0, columns.length)], rows) },
  };
}
