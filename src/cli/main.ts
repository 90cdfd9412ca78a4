import { basename } from "node:path";
import { plain } from "../budget/text.js";
import { messageOf } from "../budget/verdict.js";
import { VERSION } from "../server/version.js";
import { COMMANDS, type Command, SERVE } from "./commands.js";
import { describeFlags, UsageError } from "./flags.js";
import { print, table } from "./terminal.js";

const isPlugin = basename(process.argv0).startsWith("kubectl-") || process.env.XPDB_AS_PLUGIN === "1";
const program = isPlugin ? "kubectl xpdb" : "x-pdb";

/** Flags may come before the command, as with kubectl. A flag's value is not a command. */
function commandIndex(args: readonly string[]): number {
  const flags = [SERVE, ...Object.values(COMMANDS)].flatMap((command) => Object.entries(command.flags));
  const takesValue = (argument = ""): boolean =>
    flags.some(([name, { value, short }]) => value && [`--${name}`, `-${name}`, `-${short}`].includes(argument));
  return args.findIndex((argument, index) => Object.hasOwn(COMMANDS, argument) && !takesValue(args[index - 1]));
}

function help(command: Command): string {
  if (command !== SERVE)
    return `${command.summary}\n\nUsage: ${program} ${command.usage}\n\nFlags:\n${describeFlags(command.flags)}`;
  const offered = [...(isPlugin ? [] : [SERVE]), ...Object.values(COMMANDS)];
  const commands = table(offered.map(({ usage, summary }) => [`  ${program} ${usage}`, summary])).join("\n");
  const flags = isPlugin ? "" : `\nFlags for serving:\n${describeFlags(SERVE.flags)}`;
  return `A PodDisruptionBudget that spans Kubernetes clusters.\n\nUsage:\n${commands}\n\nEach command takes --help. --version prints the version.\n${flags}`;
}

async function main(args: readonly string[]): Promise<number> {
  const at = commandIndex(args);
  const command = COMMANDS[args[at] ?? ""] ?? SERVE;
  const asks = (pattern: RegExp, word: string): boolean => args[0] === word || args.some((arg) => pattern.test(arg));
  try {
    if (asks(/^--?version$/, "version")) print(`x-pdb ${VERSION}`);
    else if (asks(/^--?h(elp)?$/, "help") || (isPlugin && args.length === 0)) print(help(command).trimEnd());
    else if (isPlugin && command === SERVE) throw new UsageError("name a command");
    else return await command.run(at < 0 ? args : args.toSpliced(at, 1));
    return 0;
  } catch (error) {
    const hint = error instanceof UsageError ? ` (see ${[program, args[at], "--help"].filter(Boolean).join(" ")})` : "";
    console.error(`${program}: ${plain(messageOf(error), 4096)}${hint}`);
    return error instanceof UsageError ? 2 : 1;
  }
}

process.exit(await main(process.argv.slice(2)));
