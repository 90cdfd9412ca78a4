import { plain, plural } from "../../core/model/text.js";
import { encode } from "../shared/encode.js";
import { type Parsed, refuseExtra } from "../shared/parse-flags.js";
import { openSession } from "../shared/session.js";
import { commandLines, paint, print, wrap } from "../shared/terminal.js";
import { examine, type Result } from "./examine.js";
import type { DOCTOR_FLAGS } from "./flags.js";

const STYLES = { ok: "green", warn: "yellow", FAIL: "red" } as const;
const INDENT = " ".repeat(20);

function resultText({ level, topic, text, fix }: Result): string {
  return [
    `${paint(STYLES[level], level.padEnd(4))}  ${topic.padEnd(12)}  ${wrap(plain(text, 2048), INDENT).trimStart()}`,
    ...(fix
      ? [
          wrap(`Fix: ${fix.text}`, INDENT).replace("Fix:", paint("bold", "Fix:")),
          ...commandLines(fix.command, "      "),
        ]
      : []),
  ].join("\n");
}

export async function run(parsed: Parsed<typeof DOCTOR_FLAGS>): Promise<number> {
  const { flags, positionals } = parsed;
  refuseExtra(positionals);
  const session = openSession({
    ...flags,
    context: flags.context.length > 0 ? flags.context : [flags["kube-context"]],
  });
  const results: Result[] = [];
  for await (const result of examine(session, parsed)) {
    results.push(result);
    if (!flags.output) print(resultText(result));
  }
  const [failures = 0, warnings = 0] = ["FAIL", "warn"].map(
    (wanted) => results.filter(({ level }) => level === wanted).length,
  );
  print(
    flags.output
      ? encode({ failures, warnings, results }, flags.output)
      : `\n${plural(failures, "failure")}, ${plural(warnings, "warning")}.`,
  );
  return failures > 0 ? 1 : 0;
}
