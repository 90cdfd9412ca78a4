// Listens to the YAML parser, to learn the line of each field, and to stop it at a file that holds too much.
import type { EventType, State } from "js-yaml";
import { progress } from "../shared/progress.js";
import { CHARACTERS_IN_VALUE, MAX_FILE_VALUES } from "./limits.js";
import type { Path } from "./problem.js";

/** A node that the parser has begun. */
interface OpenNode {
  readonly line: number;
  /** How many values the file had before it. */
  readonly valuesBefore: number;
  /** Of the keys of a map so far, or of the items of a list. */
  readonly lines: number[];
  readonly keys: string[];
  lastChild?: unknown;
}

interface Collection extends Pick<OpenNode, "lines" | "keys"> {
  /** Itself and all below it. */
  readonly values: number;
}

const isCollection = (value: unknown): value is Record<string | number, unknown> =>
  typeof value === "object" && value !== null;

export class Outline {
  /** Where each document begins in the text. */
  readonly documents: { readonly line: number; readonly offset: number }[] = [];
  private readonly open: OpenNode[] = [];
  private readonly collections = new Map<object, Collection>();
  private readonly colon = /[ \t]*:/y;
  private values = 0;

  /** The parser's listener. */
  readonly hear = (event: EventType, state: State): void => {
    if (event === "open") this.begin(state);
    else this.close(state);
  };

  private begin({ line, position }: State): void {
    progress.show();
    if (this.open.length === 0) this.documents.push({ line: line + 1, offset: position });
    this.open.push({ line: line + 1, valuesBefore: this.values, lines: [], keys: [] });
  }

  private close({ result, kind, input, position }: State): void {
    const node = this.open.pop() as OpenNode;
    // The parser tries each node as the first key of a map. If it is none, it reports that node twice.
    const isRepeated = node.lines.length === 1 && node.lastChild === result;
    if (!isRepeated) this.count(node, result, kind === null);

    const parent = this.open.at(-1);
    if (!parent) return;
    parent.lastChild = result;
    this.colon.lastIndex = position;
    const isKey = !isCollection(result) && this.colon.test(input);
    if (isKey) parent.keys.push(String(result));
    // The value of a key has that key's line.
    if (isKey || parent.keys.length === 0) parent.lines.push(node.line);
  }

  private count({ valuesBefore, lines, keys }: OpenNode, value: unknown, isAlias: boolean): void {
    if (!isCollection(value)) {
      this.values += 1 + (typeof value === "string" ? Math.floor(value.length / CHARACTERS_IN_VALUE) : 0);
    } else if (isAlias) {
      // A collection that has not ended yet is met only inside itself, and so has no end.
      this.values += this.collections.get(value)?.values ?? Number.POSITIVE_INFINITY;
    } else {
      // The parser does not report a list's empty items.
      this.values += 1 + (Array.isArray(value) ? Math.max(0, value.length - lines.length) : 0);
      this.collections.set(value, { values: this.values - valuesBefore, lines, keys });
    }
    if (this.values > MAX_FILE_VALUES)
      throw new Error(`has more than ${MAX_FILE_VALUES} values, counting all that its aliases stand for`);
  }

  /** How many values it holds, with itself. */
  sizeOf(value: unknown): number {
    return isCollection(value) ? (this.collections.get(value)?.values ?? 1) : 1;
  }

  /** The line of the field, or else of the nearest one above it. Undefined if the value has none of them. */
  lineOf(value: unknown, [step, ...rest]: Path): number | undefined {
    if (step === undefined || !isCollection(value)) return undefined;
    const { lines = [], keys = [] } = this.collections.get(value) ?? {};
    const line = lines[Array.isArray(value) ? Number(step) : keys.lastIndexOf(String(step))];
    return (Object.hasOwn(value, step) ? this.lineOf(value[step], rest) : undefined) ?? line;
  }

  /** The keys that a map in this value has more than once. */
  *repeatedFields(value: unknown, path: Path = []): Generator<Path> {
    if (!isCollection(value)) return;
    const seen = new Set<string>();
    for (const key of this.collections.get(value)?.keys ?? []) {
      if (seen.has(key) && key !== "<<") yield [...path, key];
      seen.add(key);
    }
    for (const [step, child] of Array.isArray(value) ? value.entries() : Object.entries(value))
      if (isCollection(child)) yield* this.repeatedFields(child, [...path, step]);
  }
}
