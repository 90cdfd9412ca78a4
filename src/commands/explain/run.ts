import { sleep } from "../../support/time/clock.js";
import { systemClock } from "../../support/time/system-clock.js";
import { encode } from "../shared/encode.js";
import { type Parsed, refuseExtra, UsageError } from "../shared/parse-flags.js";
import { openSession } from "../shared/session.js";
import { factsOf, print, terminationSignal } from "../shared/terminal.js";
import { explainNode, explainPod, type NodeExplanation, type PodExplanation } from "./explanation.js";
import type { EXPLAIN_FLAGS } from "./flags.js";
import { nodeText, podText } from "./text.js";

const WATCH_MS = 2_000;

/** Takes kubectl's spellings, NAME, pod/NAME, pod NAME and node/NAME, and our own NAMESPACE/NAME. */
function parseTarget(words: readonly string[], node: string): { node?: string; namespace?: string; pod?: string } {
  const [target, ...extra] =
    words.length > 1 && /^(po|pods?|no|nodes?)$/.test(words[0] ?? "")
      ? [words.slice(0, 2).join("/"), ...words.slice(2)]
      : words;
  refuseExtra(extra);
  if (Boolean(target) === Boolean(node)) throw new UsageError("name either a pod or a --node");
  const [, prefix = "", name = ""] = /^(?:([^/]*)\/)?(.*)$/s.exec(target ?? "") ?? [];
  if (node || /^(no|nodes?)$/.test(prefix)) return { node: node || name };
  return { pod: name, namespace: /^(po|pods?)$/.test(prefix) ? "" : prefix };
}

function separatorFor(format: string): string {
  if (format === "json") return "";
  return format ? "---\n" : `\n--- ${new Date().toTimeString().slice(0, 8)}\n`;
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
    else console.error(next);
  }
}

export async function run({ flags, positionals }: Parsed<typeof EXPLAIN_FLAGS>): Promise<number> {
  const { node, namespace, pod = "" } = parseTarget(positionals, flags.node);
  if (namespace && flags.namespace && namespace !== flags.namespace)
    throw new UsageError(`the pod is in ${namespace}, but --namespace says ${flags.namespace}`);
  const session = openSession({ ...flags, namespace: namespace || flags.namespace });

  async function report(): Promise<string> {
    const explanation = await session.timed<NodeExplanation | PodExplanation>((deadline) =>
      node ? explainNode(session, node, deadline) : explainPod(session, pod, deadline),
    );
    if (flags.output) return encode(explanation, flags.output);
    return ("node" in explanation ? nodeText(explanation) : podText(explanation)).join("\n");
  }

  const first = await report();
  print(first);
  if (flags.watch) await watch(report, first, flags.output);
  return 0;
}
