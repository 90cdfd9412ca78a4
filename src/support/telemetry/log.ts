import { BoundedMap } from "../bounded-map.js";
import { systemClock } from "../time/system-clock.js";

const LEVELS = { debug: 0, info: 1, warn: 2, error: 3 } as const;
export type Level = keyof typeof LEVELS;
export type Fields = Readonly<Record<string, string | number | boolean | undefined>>;
export type Log = Readonly<Record<Level, (message: string, fields?: Fields) => void>>;

export interface LogOptions {
  readonly level: Level;
  readonly encoder: "json" | "console";
  readonly write: (line: string) => void;
}

const REPEAT_MS = 10_000;
const MAX_MESSAGES = 100;

/** Each entry is one line. Values are JSON in both encodings, so no text can start a line of its own. */
export function createLog({ level: threshold, encoder, write }: LogOptions): Log {
  function format(level: Level, msg: string, fields: Fields): string {
    const ts = new Date().toISOString();
    if (encoder === "json") return JSON.stringify({ level, ts, msg, ...fields });
    return [ts, level.toUpperCase(), JSON.stringify(msg).slice(1, -1), JSON.stringify(fields)].join("\t");
  }
  const at =
    (level: Level): Log[Level] =>
    (message, fields = {}) => {
      if (LEVELS[level] >= LEVELS[threshold]) write(`${format(level, message, fields)}\n`);
    };
  return { debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

/** For an error that recurs: says each message at most every 10 s, and at most 100 messages in that time. */
export function throttled(emit: (message: string) => void): (message: string) => void {
  const said = new BoundedMap<boolean>(MAX_MESSAGES, { clock: systemClock, ms: REPEAT_MS });
  return (message) => {
    if (said.get(message) || said.size() >= MAX_MESSAGES) return;
    said.set(message, true);
    emit(message);
  };
}
