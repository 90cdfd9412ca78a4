// Where each field of a YAML document stands, and how large the document would be with its aliases written out.
import { EVENT_ID, type Event, getScalarValue } from "js-yaml";
import type { Path } from "./problem.js";

export interface Outline {
  /** The offset of its key, or of itself in a list. */
  readonly offset: number;
  /** Itself and all below it. */
  readonly values: number;
  readonly children?: ReadonlyMap<string | number, Outline>;
  /** The keys that it has more than once. The last one counts. */
  readonly repeated?: readonly string[];
}

class Reader {
  private readonly source: string;
  private readonly events: readonly Event[];
  /** By anchor. One that is still being read can only be met inside itself, and so has no end. */
  private readonly sizes = new Map<string, number>();
  /** The first event only starts the document. */
  private position = 1;

  constructor(source: string, events: readonly Event[]) {
    this.source = source;
    this.events = events;
  }

  read(): Outline {
    const event = this.events[this.position++];
    if (!event || !("anchorStart" in event)) return { offset: 0, values: 0 };
    const anchor = event.anchorStart < 0 ? undefined : this.source.slice(event.anchorStart, event.anchorEnd);
    if (event.type === EVENT_ID.ALIAS) return { offset: event.anchorStart, values: this.sizes.get(anchor ?? "") ?? 1 };

    if (anchor !== undefined) this.sizes.set(anchor, Number.POSITIVE_INFINITY);
    const outline =
      event.type === EVENT_ID.SCALAR
        ? { offset: Math.max(0, event.valueStart), values: 1 }
        : this.readCollection(event.start, event.type === EVENT_ID.MAPPING);
    if (anchor !== undefined) this.sizes.set(anchor, outline.values);
    return outline;
  }

  private readCollection(offset: number, isMapping: boolean): Outline {
    const children = new Map<string | number, Outline>();
    const repeated: string[] = [];
    let values = 1;
    for (let next = this.events[this.position]; next && next.type !== EVENT_ID.POP; next = this.events[this.position]) {
      const name = isMapping && next.type === EVENT_ID.SCALAR ? getScalarValue(this.source, next) : children.size;
      const key = isMapping ? this.read() : undefined;
      const value = this.read();
      values += value.values + (key?.values ?? 0);
      if (children.has(name) && name !== "<<") repeated.push(String(name));
      children.set(name, key ? { ...value, offset: key.offset } : value);
    }
    this.position++;
    return { offset, values, children, repeated };
  }
}

/** `events` are those of one document. It takes no longer for aliases that stand for more. */
export function outlineOf(source: string, events: readonly Event[]): Outline {
  return new Reader(source, events).read();
}

/** The field, or else the nearest one above it that the document has. */
export function descend(outline: Outline, path: Path): Outline {
  let found = outline;
  for (const step of path) {
    const child = found.children?.get(step);
    if (!child) break;
    found = child;
  }
  return found;
}

export function repeatedFields({ children = new Map(), repeated = [] }: Outline, path: Path = []): Path[] {
  const below = [...children].flatMap(([step, child]) => repeatedFields(child, [...path, step]));
  return [...repeated.map((key) => [...path, key]), ...below];
}
