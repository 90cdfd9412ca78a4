import { Argument, Command, Help, Option } from "commander";
import type { Flag } from "./shared/parse-flags.js";
import type { Subcommand } from "./shared/subcommand.js";
import { print, terminalWidth, wrap } from "./shared/terminal.js";

const SHELLS = ["bash", "zsh", "fish"];

/** Flags are long here, so each one's meaning goes below it and not beside it. */
function formatItem(this: Help, term: string, termWidth: number, description: string, helper: Help): string {
  if (term.startsWith("-")) return `  ${term}\n${wrap(description, "      ")}`;
  return Help.prototype.formatItem.call(this, term, termWidth, description, helper);
}

function withExamples(command: Command, prefix: string, examples: Subcommand["examples"]): Command {
  const lines = Object.entries(examples).map(([what, args]) => `  # ${what}\n  ${prefix} ${args}`);
  return command.description(`${command.summary()}\n\nExamples:\n${lines.join("\n")}`);
}

export function formatFlag(name: string, { short, value }: Flag<unknown>): string {
  return `${short ? `-${short}, ` : ""}--${name}${value ? ` <${value}>` : ""}`;
}

function optionOf(name: string, flag: Flag<unknown>): Option {
  const hasDefault = flag.default !== "" && flag.default !== "false";
  const option = new Option(formatFlag(name, flag), flag.help + (hasDefault ? ` Default: ${flag.default}` : ""));
  // Only for completion. Checking is left to `parse`, which also takes other cases.
  option.argChoices = flag.choices && [...flag.choices];
  return option;
}

/** The tree of commands from which Commander makes help and hints, and Tab makes completion. */
export function describeProgram(name: string, commands: Readonly<Record<string, Subcommand>>): Command {
  const program = new Command(name)
    .summary("A PodDisruptionBudget that spans Kubernetes clusters.")
    .usage("COMMAND [flags]")
    .exitOverride()
    .helpOption("-h, --help", "Show the help of a command.")
    .helpCommand(false)
    .option("--version", "Print the version, and the edition of its time zone rules.")
    .configureOutput({ outputError: () => undefined })
    .configureHelp({
      helpWidth: terminalWidth(),
      formatItem,
      padWidth: () => "completion".length,
      subcommandTerm: (command: Command) => command.name(),
      optionDescription: (option: Option) => option.description,
    });
  withExamples(program, name, {
    "Which budgets have room?": "status -A",
    "Why is this drain stuck?": "explain --node node-1",
  });
  for (const [word, { summary, usage, examples, flags }] of Object.entries(commands)) {
    const command = withExamples(program.command(word).summary(summary).usage(usage), `${name} ${word}`, examples);
    for (const [flagName, flag] of Object.entries(flags)) command.addOption(optionOf(flagName, flag));
  }
  const completion = program
    .command("completion")
    .summary("Print a script that makes the shell complete commands and names.")
    .usage(SHELLS.join("|"))
    .addArgument(new Argument("<shell>").choices(SHELLS));
  withExamples(completion, "source", { "For this bash session": `<(${name} completion bash)` });
  return program;
}

/** Prints the script for a shell. */
export async function printCompletionScript(program: Command, shell: string): Promise<void> {
  if (program.name() === "x-pdb") return (await import("@bomb.sh/tab")).default.setup("x-pdb", "x-pdb", shell);
  print(`# kubectl completes a plugin's words by calling kubectl_complete-xpdb. Link it once:
#   ln -s kubectl-xpdb "$(dirname "$(command -v kubectl-xpdb)")/kubectl_complete-xpdb"
${shell === "fish" ? "kubectl completion fish | source" : `source <(kubectl completion ${shell})`}`);
}

/** Prints what could follow `words`, in the form that the scripts and kubectl both read. */
export async function printCompletions(program: Command, words: readonly string[]): Promise<void> {
  const { default: tab } = await import("@bomb.sh/tab/commander");
  const completions = tab(program);
  completions.commands.delete("complete");
  for (const [word, entry] of completions.commands) {
    entry.description = program.commands.find((command) => command.name() === word)?.summary() ?? "";
  }
  completions.parse([...words]);
}
