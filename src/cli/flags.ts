import { quoted } from "../budget/text.js";
import { messageOf } from "../budget/verdict.js";

/** The command line is wrong. It ends the program with status 2. */
export class UsageError extends Error {}

export interface Flag<T> {
  readonly help: string;
  /** As it would be written on the command line. */
  readonly default: string;
  /** Names the value in the help. A flag without one is a switch. */
  readonly value?: string;
  readonly short?: string;
  /** Giving it again adds to the list, instead of replacing it. */
  readonly repeats?: boolean;
  readonly parse: (text: string) => T;
}

export type Flags = Readonly<Record<string, Flag<unknown>>>;
export type Values<F extends Flags> = { readonly [Name in keyof F]: ReturnType<F[Name]["parse"]> };

export interface Parsed<F extends Flags> {
  readonly flags: Values<F>;
  readonly given: ReadonlySet<keyof F>;
  readonly positionals: readonly string[];
}

function lookUp(flags: Flags, argument: string): { name: string; flag: Flag<unknown>; inline: string | undefined } {
  const [, dashes, name = "", inline] = /^(--?)([^=]*)(?:=(.*))?$/s.exec(argument) ?? [];
  const long = Object.hasOwn(flags, name) ? flags[name] : undefined;
  if (long) return { name, flag: long, inline };
  // kubectl's habits: -n shop, -n=shop and -nshop.
  const short = dashes === "-" && Object.entries(flags).find(([, flag]) => flag.short && flag.short === name[0]);
  if (short && (short[1].value || name.length === 1)) {
    return { name: short[0], flag: short[1], inline: name.length > 1 ? argument.slice(2) : inline };
  }
  throw new UsageError(`unknown flag ${quoted(`${dashes}${name}`)}`);
}

/** Takes Go's spellings: `--flag=value`, `--flag value`, `-flag=value`, and `--switch=false`. */
export function parseFlags<F extends Flags>(flags: F, args: readonly string[]): Parsed<F> {
  const written = new Map<string, string>();
  const positionals: string[] = [];
  const rest = [...args];
  for (let argument = rest.shift(); argument !== undefined; argument = rest.shift()) {
    if (argument === "--") positionals.push(...rest.splice(0));
    else if (!/^-./s.test(argument)) positionals.push(argument);
    else {
      const { name, flag, inline } = lookUp(flags, argument);
      const text = inline ?? (flag.value ? rest.shift() : "true");
      if (text === undefined) throw new UsageError(`--${name} needs a value`);
      written.set(name, flag.repeats && written.has(name) ? `${written.get(name)} ${text}` : text);
    }
  }
  const values = Object.entries(flags).map(([name, flag]) => {
    try {
      return [name, flag.parse(written.get(name) ?? flag.default)];
    } catch (error) {
      throw new UsageError(`--${name}: ${messageOf(error)}`);
    }
  });
  return { flags: Object.fromEntries(values), given: new Set(written.keys()), positionals };
}

export function spellFlag(name: string, { short, value }: Flag<unknown>): string {
  return `${short ? `-${short}, ` : ""}--${name}${value ? `=${value}` : ""}`;
}

export function describeFlags(flags: Flags): string {
  const lines = Object.entries(flags).map(([name, flag]) => {
    const fallback = flag.value && flag.default ? ` Default: ${flag.default}` : "";
    return `  ${spellFlag(name, flag)}\n      ${flag.help}${fallback}\n`;
  });
  return lines.join("");
}

export function refuseExtra([extra]: readonly string[]): void {
  if (extra !== undefined) throw new UsageError(`unexpected argument ${quoted(extra)}`);
}
