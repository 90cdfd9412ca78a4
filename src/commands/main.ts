import { basename } from "node:path";
import { CommanderError } from "commander";
import { plain } from "../core/model/text.js";
import { VERSION } from "../server/version.js";
import { messageOf } from "../support/errors.js";
import { timeZoneEdition } from "../support/time/time-zones.js";
import { COMMANDS } from "./commands.js";
import { describeProgram, printCompletionScript, printCompletions } from "./program.js";
import { splitArguments } from "./shared/arguments.js";
import { UsageError } from "./shared/parse-flags.js";
import type { Subcommand } from "./shared/subcommand.js";
import { print, printError, wrap } from "./shared/terminal.js";

// Verification is asked for at every connection of ours. This also covers those of the libraries.
delete process.env.NODE_TLS_REJECT_UNAUTHORIZED;

const calledAs = process.env.XPDB_CALLED_AS ?? basename(process.argv0);
const isPlugin = calledAs.startsWith("kubectl");
const name = isPlugin ? "kubectl xpdb" : "x-pdb";
const { serve, ...forPeople } = COMMANDS;
const commands: Readonly<Record<string, Subcommand>> = isPlugin ? forPeople : COMMANDS;

/** Flags may come before the command, as with kubectl, so the line is first split by those of every command. */
const ALL_FLAGS = Object.values(COMMANDS).flatMap(({ flags }) => Object.entries(flags));
/** Of the flags of one name, the last counts, so those that have a short form are listed again. */
const WITH_VALUES = Object.fromEntries(
  [...ALL_FLAGS, ...ALL_FLAGS.filter(([, { short }]) => short)].filter(([, { value }]) => value),
);

function commandIndex(args: readonly string[]): number {
  return splitArguments(WITH_VALUES, args).find(({ name }) => name === undefined)?.index ?? -1;
}

function printHelp(word: string | undefined, withServe = true): void {
  const program = describeProgram(name, commands);
  const helpOf = (wanted: string | undefined): string | undefined =>
    program.commands.find((command) => command.name() === wanted)?.helpInformation();
  // With no command the program serves, so its flags belong in the main help.
  print((helpOf(word) ?? `${program.helpInformation()}\n${(withServe && helpOf("serve")) || ""}`).trimEnd());
}

async function complete(words: readonly string[]): Promise<void> {
  const earlier = words.slice(0, -1);
  const word = earlier[commandIndex(earlier)];
  const { completeValue } = await import("./completion.js");
  // Flags may come before any command, and doctor's are nearly all there are.
  const command = word === undefined ? COMMANDS.doctor : Object.hasOwn(commands, word) && commands[word];
  const lines = command && (await completeValue(words, command));
  if (lines) print(lines.join("\n"));
  else await printCompletions(describeProgram(name, commands), words);
}

/** With no command the program serves. But someone who types its name alone wants to know what it does. */
function isBare(word: string | undefined, rest: readonly string[]): boolean {
  return word === undefined && rest.length === 0 && (isPlugin || process.stdout.isTTY === true);
}

async function dispatch(word: string | undefined, rest: readonly string[]): Promise<number> {
  const has = (pattern: RegExp): boolean => rest.some((argument) => pattern.test(argument));
  if (word === "complete") await complete(rest.slice(1));
  else if (word === "version" || has(/^--?version$/)) print(`x-pdb ${VERSION}\ntime zones: IANA ${timeZoneEdition()}`);
  else if (word === "help") printHelp(rest[0]);
  else if (has(/^--?h(elp)?$/)) printHelp(word);
  else if (isBare(word, rest)) printHelp(word, false);
  else if (word === undefined && isPlugin) throw new UsageError("name a command");
  else if (word === undefined || Object.hasOwn(commands, word)) return await (commands[word ?? ""] ?? serve).run(rest);
  else {
    // Throws, with a hint, unless the command is `completion` and its shell is one that we know.
    const program = describeProgram(name, commands).parse([word, ...rest], { from: "user" });
    await printCompletionScript(program, rest[0] ?? "");
  }
  return 0;
}

/** Puts what Commander threw, with its hint, on one line. */
function usageErrorOf({ message }: CommanderError): UsageError {
  const line = message
    .replace(/^error: /, "")
    .replace(/^unknown command '([^\n]*)'/, 'unknown command "$1"')
    .replace(/\n\((Did you mean.*)\)$/, ". $1");
  return new UsageError(plain(line, 512));
}

async function main(args: readonly string[]): Promise<number> {
  const at = commandIndex(args);
  const word = args[at];
  try {
    return await dispatch(word, at < 0 ? args : args.toSpliced(at, 1));
  } catch (thrown) {
    const error = thrown instanceof CommanderError ? usageErrorOf(thrown) : thrown;
    const known = word !== undefined && Object.hasOwn(commands, word) ? ` ${word}` : "";
    const hint = error instanceof UsageError ? ` (see ${name}${known} --help)` : "";
    const line = `${name}: ${plain(messageOf(error), 4096)}${hint}`;
    printError(process.stderr.isTTY ? wrap(line, "") : line);
    return error instanceof UsageError ? 2 : 1;
  }
}

const args = process.argv.slice(2);
process.exit(await main(calledAs.startsWith("kubectl_complete") ? ["complete", "--", ...args] : args));
