import { type Flags, type Parsed, parseFlags } from "./parse-flags.js";
import { progress } from "./progress.js";

export interface Help {
  readonly usage: string;
  readonly summary: string;
  /** What each example does, and its arguments. */
  readonly examples: Readonly<Record<string, string>>;
  /** What the shell offers for its arguments. */
  readonly completes?: "POD" | "BUDGET" | "FILE";
}

export interface Subcommand extends Help {
  readonly flags: Flags;
  /** Resolves to the exit status. */
  run(args: readonly string[]): Promise<number>;
}

/** Each command's code is loaded only when it runs, so that serving pays for none of the others. */
export function subcommand<F extends Flags>(
  help: Help,
  flags: F,
  load: () => Promise<{ run(parsed: Parsed<F>): Promise<number> }>,
): Subcommand {
  return {
    ...help,
    flags,
    async run(args) {
      const parsed = parseFlags(flags, args);
      progress.start();
      try {
        return await (await load()).run(parsed);
      } finally {
        progress.stop();
      }
    },
  };
}
