import type { Clock } from "../../support/time/clock.js";
import { type Deadline, unlessAborted, within } from "../../support/time/deadline.js";
import { reach } from "../budget/rare-branches.js";
import type { Labels } from "../budget/selector.js";
import { RefusalError } from "../budget/verdict.js";
import { createMirror, type Mirror, type Sink } from "./mirror.js";
import { TRUST_MS } from "./mirrors.js";

/** A budget's status asks every few seconds for as long as the budget needs nodes. */
const IDLE_MS = 60_000;
/** How long a live list may take, and is then used again. */
const LIST_MS = 4_000;

/** All that is kept of a node. */
export interface TrimmedNode {
  /** Empty: a node is in none. */
  readonly namespace: string;
  readonly name: string;
  readonly labels: Labels;
  /** It is cordoned, being deleted or tainted for removal. Only the watch tells. */
  readonly isLeaving?: boolean;
}

export interface NodeSource {
  list(deadline: Deadline): Promise<TrimmedNode[]>;
  /** Keeps the sink filled until the signal aborts. */
  follow(sink: Sink<TrimmedNode>, signal: AbortSignal): void;
}

export interface NodeView {
  labelsOf(node: string): Labels | undefined;
  /** When it was known to be current. */
  readonly asOf: number;
  /** Of the mirror. Undefined if the nodes were read live. */
  readonly revision?: number;
}

/** The nodes are watched from the first time that a count or a hint needs them until none has for a while. */
export class NodeCache {
  private readonly source: NodeSource;
  private readonly clock: Clock;
  private mirror: Mirror<TrimmedNode> | undefined;
  private neededAt = Number.NEGATIVE_INFINITY;
  private lastList: { readonly at: number; readonly view: Promise<NodeView> } | undefined;

  constructor(source: NodeSource, clock: Clock) {
    this.source = source;
    this.clock = clock;
  }

  async read({ signal }: Deadline): Promise<NodeView> {
    this.neededAt = this.clock.now();
    const mirror = this.mirror ?? this.startWatching();
    if (mirror.usable()) {
      const asOf = this.clock.now() - mirror.age();
      return { labelsOf: (node) => mirror.get("", node)?.labels, asOf, revision: mirror.revision("") };
    }
    const late = (): Error => new RefusalError("ApiUnavailable", "the API server did not list them in time");
    return await unlessAborted(this.sharedList(), signal, late);
  }

  /** The same for as long as the labels are, and undefined if they would be read live. It keeps the watch going. */
  revision(): number | undefined {
    this.neededAt = this.clock.now();
    return this.mirror?.usable() ? this.mirror.revision("") : undefined;
  }

  /** Undefined until the watch has caught up, and while it fails. It starts the watch, and keeps it going. */
  isLeaving(node: string): boolean | undefined {
    this.neededAt = this.clock.now();
    const mirror = this.mirror ?? this.startWatching();
    return mirror.isWatched() ? mirror.get("", node)?.isLeaving === true : undefined;
  }

  private sharedList(): Promise<NodeView> {
    const at = this.clock.now();
    if (this.lastList && at - this.lastList.at < LIST_MS) return this.lastList.view;
    reach("nodes are read live");
    const view = within(this.clock, LIST_MS, undefined, async (deadline): Promise<NodeView> => {
      const nodes = new Map((await this.source.list(deadline)).map(({ name, labels }) => [name, labels]));
      return { labelsOf: (node) => nodes.get(node), asOf: at };
    });
    this.lastList = { at, view };
    return view;
  }

  private startWatching(): Mirror<TrimmedNode> {
    const watch = new AbortController();
    this.mirror = createMirror<TrimmedNode>(this.clock, TRUST_MS);
    this.source.follow(this.mirror, watch.signal);
    this.stopWhenIdle(watch);
    return this.mirror;
  }

  private stopWhenIdle(watch: AbortController): void {
    const leftMs = this.neededAt + IDLE_MS - this.clock.now();
    if (leftMs > 0) return void this.clock.after(leftMs, () => this.stopWhenIdle(watch));
    watch.abort();
    this.mirror = undefined;
    this.lastList = undefined;
  }
}
