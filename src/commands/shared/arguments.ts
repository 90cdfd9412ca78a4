// Splits a command line into flags and operands. Finding the command, parsing its flags and completing them all use this.
import { parseArgs } from "node:util";

/** What the splitting needs to know of a flag. One without a `value` is a switch. */
export interface Spelling {
  readonly value?: string;
  readonly short?: string;
}

export interface Argument {
  readonly index: number;
  /** The long name of a flag, or an unknown one as it was written. Undefined for an operand. */
  readonly name: string | undefined;
  /** The flag's value, or the operand. */
  readonly text: string | undefined;
  /** The flag's value is the next word. */
  readonly isSeparate: boolean;
}

/** Go allows `-flag`, and kubectl allows `-n=shop`. Only a word that begins with a short flag is taken letter by letter. */
function inLongForm(flags: Readonly<Record<string, Spelling>>, argument: string): string {
  const [, word, value = ""] = /^--?([^-=][^=]*)(=.*)?$/s.exec(argument) ?? [];
  if (!word) return argument;
  const name = Object.keys(flags).find((long) => word === long || word === flags[long]?.short);
  const beginsWithShort = Object.values(flags).some(({ short }) => short === word[0]);
  return name || !beginsWithShort ? `--${name ?? word}${value}` : argument;
}

/** It refuses nothing, since a line that is being typed is incomplete. */
export function splitArguments(flags: Readonly<Record<string, Spelling>>, args: readonly string[]): Argument[] {
  const options = Object.entries(flags).map(([name, { value, short }]) => [
    name,
    { type: value ? "string" : "boolean", ...(short && { short }) },
  ]);
  const { tokens } = parseArgs({
    args: args.map((argument) => inLongForm(flags, argument)),
    options: Object.fromEntries(options),
    strict: false,
    tokens: true,
  });
  return tokens.flatMap((token): Argument | [] => {
    const { index } = token;
    if (token.kind === "option-terminator") return [];
    if (token.kind === "positional") return { index, name: undefined, text: args[index], isSeparate: false };
    const name = Object.hasOwn(flags, token.name) ? token.name : args[index]?.split("=")[0];
    const isSeparate = token.inlineValue === false;
    return { index, name, text: isSeparate ? args[index + 1] : token.value, isSeparate };
  });
}
