import { isNewer } from "../../core/cache/store.js";
import type { Sink } from "../../core/cache/watch-cache.js";
import { within } from "../../support/time/deadline.js";
import { createGarbagePacer } from "../../support/time/garbage.js";
import { createSlicer, type Urgent } from "../../support/time/slices.js";
import { systemClock } from "../../support/time/system-clock.js";
import { type Api, ApiError } from "../client/api.js";
import { type Page, readPages } from "../client/list.js";
import { withQuery } from "../client/resources.js";
import type { Metadata } from "../objects/pod.js";

/** Small, since a page is in memory twice over, as text and as objects, until it is trimmed. */
const PAGE_SIZE = "100";
const PAGE_MS = 15_000;
/** Until a list ends, a verdict makes about ten reads of its own, and each of them would wait behind a page. */
const GIVE_WAY_MS = 1_000;
/** How long past its own end a watch may stay silent before its connection is given up. */
const GRACE_MS = 2_000;
/** A kind with no more objects than this is small enough to be compared with a list of their metadata. */
export const SMALL_KIND = 50;
/** A kind that was small when a proof was planned can still be compared if it has grown to this. */
export const COMPARABLE_KIND = 500;

export interface Versioned {
  readonly metadata: Metadata;
}

export interface Source<Raw, T> {
  readonly path: string;
  readonly labelSelector?: string;
  /** Undefined for an object that is of no interest. */
  readonly trim: (object: Raw) => T | undefined;
  readonly sink: Sink<T>;
  /** Work that a long list lets finish between its pages. */
  readonly urgent?: Urgent["work"] | undefined;
}

export interface Watch {
  /** Resolves when the API server ends it. */
  readonly done: Promise<void>;
  /** The newest resourceVersion that it has delivered. */
  seen(): string;
}

/** How far a sink has got since its list. Several watches may feed it at once, and each change is applied once. */
export interface Cursor {
  /** When the list began. */
  readonly listedAt: number;
  /** Every change up to this resourceVersion has been applied. */
  position(): string;
  /** The resourceVersion of the last change. */
  lastChange(): string;
  isSmall(): boolean;
  /** Takes the word of a list of the whole kind, if it shows exactly what the sink holds. */
  skipToIfEqual(list: Page<Versioned>): void;
  watch(api: Api, seconds: number, signal: AbortSignal, onAdvance?: () => void): Watch;
}

interface WatchEvent<Raw> {
  readonly type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK" | "ERROR";
  readonly object: Raw & {
    readonly code?: number;
    readonly message?: string;
    readonly details?: { readonly retryAfterSeconds?: number };
  };
}

const keyOf = ({ metadata }: Versioned): string => `${metadata.namespace ?? ""}/${metadata.name}`;

function errorOf({ object }: WatchEvent<unknown>): ApiError {
  const error = new ApiError(object.code ?? 500, `the watch ended: ${object.message}`);
  error.retryAfterMs = (object.details?.retryAfterSeconds ?? 0) * 1000;
  return error;
}

/** Fills the sink from a consistent list. */
export async function openCursor<Raw extends Versioned, T>(
  listApi: Api,
  { path, labelSelector, trim, sink, urgent }: Source<Raw, T>,
  listSignal: AbortSignal,
): Promise<Cursor> {
  /** Undefined once the kind has outgrown `COMPARABLE_KIND`. */
  let versions: Map<string, string | undefined> | undefined = new Map();
  function noteVersion(object: Raw): void {
    if (versions && versions.set(keyOf(object), object.metadata.resourceVersion).size > COMPARABLE_KIND)
      versions = undefined;
  }

  const [listedAt, load, paceGarbage] = [systemClock.now(), sink.reload(), createGarbagePacer()];
  const nextSlice = urgent && createSlicer(systemClock, { work: urgent, allowanceMs: GIVE_WAY_MS });
  async function read(page: string): Promise<Page<Raw>> {
    await nextSlice?.();
    return await within(systemClock, PAGE_MS, listSignal, (deadline) => listApi.call("GET", page, deadline));
  }
  let position = await readPages<Raw>(path, { labelSelector, limit: PAGE_SIZE }, read, (object) => {
    const item = trim(object);
    if (item) load.add(item);
    noteVersion(object);
    paceGarbage();
  });
  load.commit();
  sink.markFresh(listedAt);
  let lastChange = position;

  function apply({ type, object }: WatchEvent<Raw>): void {
    const item = trim(object);
    if (item && type !== "DELETED") sink.put(item);
    else sink.remove(object.metadata.namespace ?? "", object.metadata.name, item);
    if (type === "DELETED") versions?.delete(keyOf(object));
    else noteVersion(object);
    lastChange = object.metadata.resourceVersion ?? "";
  }

  return {
    listedAt,
    position: () => position,
    lastChange: () => lastChange,
    isSmall: () => versions !== undefined && versions.size <= SMALL_KIND,
    skipToIfEqual({ metadata, items }) {
      const isHeld = (object: Versioned): boolean => versions?.get(keyOf(object)) === object.metadata.resourceVersion;
      const isEqual = !metadata.continue && versions?.size === (items ?? []).length && (items ?? []).every(isHeld);
      // Moving on keeps a watch that lags from bringing back an object that came and went before the list.
      if (isEqual && isNewer(metadata.resourceVersion, position)) position = metadata.resourceVersion;
    },
    watch(api, seconds, signal, onAdvance) {
      let seen = position;
      const query = { labelSelector, watch: "true", allowWatchBookmarks: "true", timeoutSeconds: String(seconds) };
      function onLine(line: string): void {
        const event = JSON.parse(line) as WatchEvent<Raw>;
        const { type, object } = event;
        if (type === "ERROR") throw errorOf(event);
        const version = object.metadata.resourceVersion ?? "";
        // Each watch has every change since a position that we had, so one that is behind another only repeats it.
        const isNews = seen === position || isNewer(version, position);
        if (isNews && type !== "BOOKMARK") apply(event);
        if (isNewer(version, seen)) seen = version;
        if (isNewer(version, position)) position = version;
        onAdvance?.();
      }
      const url = withQuery(path, { ...query, resourceVersion: position });
      const done = within(systemClock, seconds * 1000 + GRACE_MS, signal, (time) => api.stream(url, time, onLine));
      return { done, seen: () => seen };
    },
  };
}
