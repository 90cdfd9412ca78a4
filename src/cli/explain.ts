import { type Parsed, refuseExtra, UsageError } from "../flags/parse.js";
import { explainNode, explainPod } from "../inspect/explanation.js";
import { openSession } from "../inspect/session.js";
import { nodeText, podText } from "./explanation-text.js";
import type { EXPLAIN_FLAGS } from "./flags.js";
import { print } from "./terminal.js";

export async function run({ flags, positionals }: Parsed<typeof EXPLAIN_FLAGS>): Promise<number> {
  // kubectl's spellings: NAME, pod/NAME and pod NAME.
  const [target, ...extra] =
    positionals.length > 1 && /^(po|pods?)$/.test(positionals[0] ?? "") ? positionals.slice(1) : positionals;
  refuseExtra(extra);
  if (Boolean(target) === Boolean(flags.node)) throw new UsageError("name either a pod or a --node");
  const session = openSession(flags);
  const node = flags.node || /^(?:no|nodes?)\/(.+)$/.exec(target ?? "")?.[1];
  const explanation = await session.timed(async (deadline) =>
    node
      ? await explainNode(session, node, deadline)
      : await explainPod(session, (target ?? "").replace(/^(po|pods?)\//, ""), deadline),
  );
  if (flags.output === "json") print(JSON.stringify(explanation, null, 4));
  else print(("node" in explanation ? nodeText(explanation) : podText(explanation)).join("\n"));
  return 0;
}
