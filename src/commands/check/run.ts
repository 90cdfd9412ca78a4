import { plain, plural } from "../../core/model/text.js";
import { messageOf } from "../../support/errors.js";
import { encode } from "../shared/encode.js";
import { type Parsed, UsageError } from "../shared/parse-flags.js";
import { progress } from "../shared/progress.js";
import { paint, print } from "../shared/terminal.js";
import { findInputs, type Input, readText } from "./files.js";
import { type Finding, findingsIn } from "./findings.js";
import type { CHECK_FLAGS } from "./flags.js";
import { type Manifest, parseManifests, Unreadable } from "./manifests.js";
import { mentionsBudgets } from "./schema.js";

interface Read {
  readonly manifests: readonly Manifest[];
  readonly findings: readonly Finding[];
}

async function read(input: Input): Promise<Read> {
  const file = input.path === "-" ? "stdin" : input.path;
  let text = "";
  try {
    text = await readText(input);
    return { manifests: parseManifests(file, text), findings: [] };
  } catch (error) {
    if (!(error instanceof Unreadable))
      return { manifests: [], findings: [{ level: "error", file, message: `${messageOf(error)}.` }] };
    // A folder may hold templates and other programs' settings.
    if (input.isFound && !mentionsBudgets(text)) return { manifests: [], findings: [] };
    const hint = text.includes("{{") ? " If it is a template, check what is rendered from it." : "";
    const message = `is neither YAML nor JSON: ${error.message}.${hint}`;
    return { manifests: [], findings: [{ level: "error", file, line: error.line, message }] };
  }
}

/** One line each, in the form that editors and CI systems know from compilers. */
function findingText({ level, file, line, template, budget, field, message }: Finding): string {
  const subject = budget === undefined ? [] : [`budget ${budget}${template ? ` (from ${template})` : ""}`, field];
  const text = [...subject, message].filter(Boolean).join(": ");
  return `${plain(file, 4096)}${line ? `:${line}` : ""}: ${paint(level === "error" ? "red" : "yellow", level)}: ${plain(text, 2048)}`;
}

export async function run({ flags, positionals }: Parsed<typeof CHECK_FLAGS>): Promise<number> {
  // Hooks and shell patterns put further files after the flags.
  const paths = [...flags.filename, ...positionals];
  if (paths.length === 0) throw new UsageError("name a file, a folder or - with -f");
  const reads: Read[] = [];
  const inputs = findInputs(paths);
  const advance = progress.begin("Reading files", inputs.length);
  for (const input of inputs) {
    reads.push(await read(input));
    advance();
  }
  progress.begin("Checking budgets");

  const manifests = reads.flatMap((each) => each.manifests);
  const findings = [...reads.flatMap((each) => each.findings), ...findingsIn(manifests, Date.now())];
  const budgets = manifests.filter(({ isMeantAsBudget }) => isMeantAsBudget).length;
  const errors = findings.filter(({ level }) => level === "error").length;
  const warnings = findings.length - errors;
  const summary = `${plural(budgets, "budget")} in ${plural(reads.length, "file")}: ${plural(errors, "error")}, ${plural(warnings, "warning")}.`;
  if (flags.output) print(encode({ files: reads.length, budgets, errors, warnings, findings }, flags.output));
  else print([...findings.map(findingText), summary].join("\n"));
  return errors > 0 || (flags.strict && (warnings > 0 || budgets === 0)) ? 1 : 0;
}
