import { reach } from "../../support/telemetry/rare-branches.js";
import type { Clock } from "../../support/time/clock.js";
import { type Deadline, unlessAborted, within } from "../../support/time/deadline.js";
import type { Labels } from "../model/selector.js";
import { RefusalError } from "../model/verdict.js";
import { createWatchCache, type Sink, type WatchCache } from "./watch-cache.js";
import { TRUST_MS } from "./watch-caches.js";

/** The tracker counts a budget that needs nodes at least once a minute. */
const IDLE_MS = 70_000;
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
  /** False if the nodes were listed live. */
  readonly isWatched: boolean;
}

/** The nodes are watched from the first time that a count or a hint needs them until none has for a while. */
export class NodeCache {
  private cache: WatchCache<TrimmedNode> | undefined;
  private readonly listeners: (() => void)[] = [];
  private neededAt = Number.NEGATIVE_INFINITY;
  private lastList: { readonly at: number; readonly view: Promise<NodeView> } | undefined;

  constructor(
    private readonly source: NodeSource,
    private readonly clock: Clock,
  ) {}

  async read({ signal }: Deadline): Promise<NodeView> {
    this.neededAt = this.clock.now();
    const cache = this.cache ?? this.startWatching();
    if (cache.isFresh()) {
      const asOf = this.clock.now() - cache.age();
      return { labelsOf: (node) => cache.get("", node)?.labels, asOf, isWatched: true };
    }
    const late = (): Error => new RefusalError("ApiUnavailable", "the API server did not list them in time");
    return await unlessAborted(this.sharedList(), signal, late);
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  /** Undefined until the watch has caught up, and while it fails. It starts the watch, and keeps it going. */
  isLeaving(node: string): boolean | undefined {
    this.neededAt = this.clock.now();
    const cache = this.cache ?? this.startWatching();
    return cache.isWatched() ? cache.get("", node)?.isLeaving === true : undefined;
  }

  private sharedList(): Promise<NodeView> {
    const at = this.clock.now();
    if (this.lastList && at - this.lastList.at < LIST_MS) return this.lastList.view;
    reach("nodes are read live");
    const view = within(this.clock, LIST_MS, undefined, async (deadline): Promise<NodeView> => {
      const nodes = new Map((await this.source.list(deadline)).map(({ name, labels }) => [name, labels]));
      return { labelsOf: (node) => nodes.get(node), asOf: at, isWatched: false };
    });
    this.lastList = { at, view };
    return view;
  }

  private startWatching(): WatchCache<TrimmedNode> {
    const watch = new AbortController();
    this.cache = createWatchCache<TrimmedNode>(this.clock, TRUST_MS);
    for (const listener of this.listeners) this.cache.onChange(listener);
    this.source.follow(this.cache, watch.signal);
    this.stopWhenIdle(watch);
    return this.cache;
  }

  private stopWhenIdle(watch: AbortController): void {
    const leftMs = this.neededAt + IDLE_MS - this.clock.now();
    if (leftMs > 0) return void this.clock.after(leftMs, () => this.stopWhenIdle(watch));
    watch.abort();
    this.cache = undefined;
    this.lastList = undefined;
  }
}
