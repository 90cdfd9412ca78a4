import { Command, CommanderError, Option } from "commander";
import { plain, quoted } from "../../core/budget/text.js";
import { messageOf } from "../../core/budget/verdict.js";

/** The command line is wrong. It ends the program with status 2. */
export class UsageError extends Error {}

export interface Flag<T> {
  readonly help: string;
  /** As it would be written on the command line. */
  readonly default: string;
  /** Names the value in the help. A flag without one is a switch. */
  readonly value?: string;
  readonly choices?: readonly string[];
  readonly short?: string;
  /** `earlier` is the flag's value so far, if it was given before. */
  parse(text: string, earlier?: T): T;
}

export type Flags = Readonly<Record<string, Flag<unknown>>>;
export type Values<F extends Flags> = { readonly [Name in keyof F]: ReturnType<F[Name]["parse"]> };

export interface Parsed<F extends Flags> {
  readonly flags: Values<F>;
  readonly given: ReadonlySet<keyof F & string>;
  readonly positionals: readonly string[];
}

export function spellFlag(name: string, { short, value }: Flag<unknown>): string {
  return `${short ? `-${short}, ` : ""}--${name}${value ? ` <${value}>` : ""}`;
}

export function optionOf(name: string, flag: Flag<unknown>): Option {
  const hasDefault = flag.default !== "" && flag.default !== "false";
  const option = new Option(spellFlag(name, flag), flag.help + (hasDefault ? ` Default: ${flag.default}` : ""));
  // Only for completion. Checking is left to `parse`, which also takes other cases.
  option.argChoices = flag.choices && [...flag.choices];
  return option;
}

/** Puts what Commander threw, with its hint, on one line. */
export function asUsageError(error: unknown): unknown {
  if (!(error instanceof CommanderError)) return error;
  const message = error.message
    .replace(/^error: /, "")
    .replace(/^option '(?:-\w, )?(\S+) .*' argument missing$/, "$1 needs a value")
    .replace(/^unknown option '([^=']*)[^\n]*'/, 'unknown flag "$1"')
    .replace(/^unknown command '([^\n]*)'/, 'unknown command "$1"')
    .replace(/\n\((Did you mean.*)\)$/, ". $1");
  return new UsageError(plain(message, 512));
}

/**
 * Rewrites Go's and kubectl's spellings into those that Commander knows: `-flag`, `-n=shop` and
 * `--switch=false`. The last has no such spelling, so each switch is also a flag `--switch:` with a value.
 */
function respell(flags: Flags, args: readonly string[]): string[] {
  const end = args.includes("--") ? args.indexOf("--") : args.length;
  return args.map((argument, index) => (index < end ? respellOne(flags, argument, args[index + 1] ?? "") : argument));
}

function respellOne(flags: Flags, argument: string, next: string): string {
  const [, word = "", inline] = /^--?([^=]+)(?:=(.*))?$/s.exec(argument) ?? [];
  const [name, flag] = Object.entries(flags).find(([long, { short }]) => word === long || word === short) ?? [];
  if (!flag) return /^--./.test(argument) && word ? `--${word}` : argument;
  if (!flag.value) return `--${name}:=${inline ?? "true"}`;
  if (inline !== undefined) return `--${name}=${inline}`;
  // Go would take the next flag for the value, and the guard would run without that flag.
  if (/^--?[a-z]/i.test(next)) throw new UsageError(`--${name} needs a value`);
  return `--${name}`;
}

export function parseFlags<F extends Flags>(flags: F, args: readonly string[]): Parsed<F> {
  const command = new Command().exitOverride().helpOption(false).allowExcessArguments();
  command.configureOutput({ outputError: () => undefined });
  const given = new Map<string, unknown>();
  const read = (name: string, flag: Flag<unknown>, text: string): unknown => {
    try {
      return flag.parse(text, given.get(name));
    } catch (error) {
      throw new UsageError(`--${name}: ${messageOf(error)}`);
    }
  };
  for (const [name, flag] of Object.entries(flags)) {
    const take = (text = "true"): unknown => given.set(name, read(name, flag, text));
    command.addOption(optionOf(name, flag)).on(`option:${name}`, take);
    if (!flag.value) command.addOption(new Option(`--${name}: <value>`).hideHelp()).on(`option:${name}:`, take);
  }
  try {
    command.parse(respell(flags, args), { from: "user" });
  } catch (error) {
    throw asUsageError(error);
  }
  const values = Object.entries(flags).map(([name, flag]) => [
    name,
    given.has(name) ? given.get(name) : read(name, flag, flag.default),
  ]);
  return { flags: Object.fromEntries(values), given: new Set(given.keys()), positionals: command.args };
}

export function refuseExtra([extra]: readonly string[]): void {
  if (extra !== undefined) throw new UsageError(`unexpected argument ${quoted(extra)}`);
}
