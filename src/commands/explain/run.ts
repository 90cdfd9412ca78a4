import { sleep } from "../../support/time/clock.js";
import { systemClock } from "../../support/time/system-clock.js";
import { encode } from "../shared/encode.js";
import { type Parsed, UsageError } from "../shared/parse-flags.js";
import { openSession, type Session } from "../shared/session.js";
import { factsOf, print, printError, terminationSignal, timeOfDay } from "../shared/terminal.js";
import { explainNode, explainNodes } from "./drains.js";
import type { EXPLAIN_FLAGS } from "./flags.js";
import { type Explained, explainPods, type PodExplanation } from "./pods.js";
import { readSurroundings } from "./surroundings.js";
import { findPod, parseTarget, type Target } from "./target.js";
import { drainsText, nodeText, podText } from "./text.js";

const WATCH_MS = 2_000;
/** 1 and 2 already stand for a failure and a bad command line. */
const BLOCKED = 3;

interface Report {
  readonly explanation: object;
  readonly lines: readonly string[];
  readonly isBlocked: boolean;
}

export async function explainPod(session: Session, name: string, prefix = ""): Promise<PodExplanation> {
  const pods = [await findPod(session, name, prefix)];
  const [only] = (await explainPods(session, await readSurroundings(session, pods), [pods])).flat();
  return (only as Explained).explanation;
}

async function reportOn(session: Session, target: Target, replacementMs: number): Promise<Report> {
  if ("pod" in target) {
    const explanation = await explainPod(session, target.pod, target.namespace);
    return { explanation, lines: podText(explanation), isBlocked: !explanation.allowed };
  }
  if ("node" in target) {
    const explanation = await explainNode(session, target.node, replacementMs);
    return { explanation, lines: nodeText(explanation), isBlocked: !explanation.goesOnByItself };
  }
  const explanation = await explainNodes(session, target.nodeSelector, replacementMs);
  return { explanation, lines: drainsText(explanation), isBlocked: !explanation.goesOnByItself };
}

function separatorFor(format: string): string {
  if (format === "json") return "";
  return format ? "---\n" : `\n--- ${timeOfDay()}\n`;
}

/** Prints the report again whenever its facts change, until the program is stopped. */
async function watch(report: () => Promise<string>, first: string, format: string): Promise<void> {
  const signal = terminationSignal();
  let last = first;
  while (await sleep(systemClock, WATCH_MS, signal).then(() => !signal.aborted)) {
    const result = await report().catch((error: Error) => error);
    const next = typeof result === "string" ? result : result.message;
    if (factsOf(next) === factsOf(last)) continue;
    last = next;
    if (typeof result === "string") print(separatorFor(format) + result);
    else printError(next);
  }
}

export async function run({ flags, positionals }: Parsed<typeof EXPLAIN_FLAGS>): Promise<number> {
  const target = parseTarget(positionals, flags);
  if (flags.watch && flags["exit-code"]) throw new UsageError("--exit-code and --watch do not go together");
  const session = openSession({ ...flags, namespace: ("pod" in target && target.namespace) || flags.namespace });
  const report = (): Promise<Report> => reportOn(session, target, flags["replacement-time"]);
  const textOf = ({ explanation, lines }: Report): string =>
    flags.output ? encode(explanation, flags.output) : lines.join("\n");

  const first = await report();
  print(textOf(first));
  if (flags.watch) await watch(() => report().then(textOf), textOf(first), flags.output);
  return flags["exit-code"] && first.isBlocked ? BLOCKED : 0;
}
