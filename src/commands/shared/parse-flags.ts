import { closest, distance } from "fastest-levenshtein";
import { quoted } from "../../core/model/text.js";
import { messageOf } from "../../support/errors.js";
import { type Spelling, splitArguments } from "./arguments.js";

/** The command line is wrong. It ends the program with status 2. */
export class UsageError extends Error {}

export interface Flag<T> extends Spelling {
  readonly help: string;
  /** As it would be written on the command line. */
  readonly default: string;
  /** Names the value in the help. A flag without one is a switch. */
  readonly value?: string;
  readonly choices?: readonly string[];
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

function unknownFlag(flags: Flags, written: string): UsageError {
  const name = written.replace(/^-+/, "").slice(0, 80);
  const like = closest(name, Object.keys(flags)) ?? "";
  const hint = distance(name, like) <= Math.min(3, name.length / 2) ? `. Did you mean --${like}?` : "";
  return new UsageError(`unknown flag ${quoted(written)}${hint}`);
}

export function parseFlags<F extends Flags>(flags: F, args: readonly string[]): Parsed<F> {
  const given = new Map<string, unknown>();
  const read = (name: string, flag: Flag<unknown>, text: string): unknown => {
    try {
      return flag.parse(text, given.get(name));
    } catch (error) {
      throw new UsageError(`--${name}: ${messageOf(error)}`);
    }
  };
  const positionals: string[] = [];
  for (const { name, text, isSeparate } of splitArguments(flags, args)) {
    if (name === undefined) {
      positionals.push(text ?? "");
      continue;
    }
    const flag = flags[name];
    if (!flag) throw unknownFlag(flags, name);
    // Go would take the next flag for the value, and the guard would run without that flag.
    const lacksValue = text === undefined || (isSeparate && /^--?[a-z]/i.test(text));
    if (flag.value && lacksValue) throw new UsageError(`--${name} needs a value`);
    given.set(name, read(name, flag, text ?? "true"));
  }
  const values = Object.entries(flags).map(([name, flag]) => [
    name,
    given.has(name) ? given.get(name) : read(name, flag, flag.default),
  ]);
  return { flags: Object.fromEntries(values), given: new Set(given.keys()), positionals };
}

export function refuseExtra([extra]: readonly string[]): void {
  if (extra !== undefined) throw new UsageError(`unexpected argument ${quoted(extra)}`);
}
