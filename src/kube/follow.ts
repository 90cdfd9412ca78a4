import type { Metadata } from "../budget/pod.js";
import { isNewer } from "../budget/resource-version.js";
import { messageOf, pauseAfter } from "../budget/verdict.js";
import type { Sink } from "../cache/mirror.js";
import { sleep, systemClock } from "../time/clock.js";
import { type Deadline, within } from "../time/deadline.js";
import { createGarbagePacer } from "../time/garbage.js";
import { type Api, ApiError, hasStatus } from "./api.js";
import { type Page, readPages } from "./list.js";
import { withQuery } from "./resources.js";

/** Small, since a page is in memory twice over, as text and as objects, until it is trimmed. */
const PAGE_SIZE = "100";
const PAGE_MS = 15_000;
/** How long past its own end a watch may stay silent before its connection is given up. */
const GRACE_MS = 2_000;
const MIN_ROUND_MS = 250;
/** As in client-go: it doubles up to the limit, and each wait is between one and two times that long. */
const FIRST_BACKOFF_MS = 800;
const MAX_BACKOFF_MS = 30_000;

export interface FollowOptions<Raw, T> {
  readonly api: Api;
  readonly path: string;
  readonly labelSelector?: string;
  /** A cheap list of the same kind. Only its resourceVersion is used. Without it, nothing is proven. */
  readonly proofPath?: string;
  /** The length of one watch. The API server sends a bookmark about 2 s before it ends. */
  readonly seconds: number;
  /** Undefined for an object that is of no interest. */
  readonly trim: (object: Raw) => T | undefined;
  readonly sink: Sink<T>;
  readonly signal: AbortSignal;
  readonly onError: (message: string) => void;
}

interface WatchEvent<Raw> {
  readonly type: "ADDED" | "MODIFIED" | "DELETED" | "BOOKMARK" | "ERROR";
  readonly object: Raw & {
    readonly code?: number;
    readonly message?: string;
    readonly details?: { readonly retryAfterSeconds?: number };
  };
}

/**
 * Keeps `sink` equal to the API server until `signal` aborts. A quiet watch looks just like a dead
 * one, so each round also takes a consistent list's resourceVersion: once the watch reaches that,
 * everything from before the list began has arrived.
 *
 * A quiet kind's bookmark moves only on the API server that served the list. So the watch follows the
 * list on the same connection, which a TCP load balancer cannot send elsewhere.
 */
export async function follow<Raw extends { readonly metadata: Metadata }, T>(
  options: FollowOptions<Raw, T>,
): Promise<void> {
  const api = options.api.pinned();
  const { path, labelSelector, seconds, trim, sink, signal } = options;
  let position: string | undefined;
  let proofs: { readonly version: string; readonly at: number }[] = [];

  function advance(version: string): void {
    const reached = position === undefined || isNewer(version, position) ? version : position;
    position = reached;
    if (proofs.length === 0) return;
    for (const proof of proofs) if (!isNewer(proof.version, reached)) sink.prove(proof.at);
    proofs = proofs.filter((proof) => isNewer(proof.version, reached));
  }

  async function relist(): Promise<void> {
    const at = systemClock.now();
    const load = sink.reload();
    const paceGarbage = createGarbagePacer();
    const read = (page: string): Promise<Page<Raw>> =>
      within(systemClock, PAGE_MS, signal, (deadline) => api.call("GET", page, deadline));
    const version = await readPages<Raw>(path, { labelSelector, limit: PAGE_SIZE }, read, (object) => {
      const item = trim(object);
      if (item) load.add(item);
      paceGarbage();
    });
    load.commit();
    sink.prove(at);
    position = version;
    proofs = [];
  }

  function apply(line: string): void {
    const { type, object } = JSON.parse(line) as WatchEvent<Raw>;
    if (type === "ERROR") {
      const error = new ApiError(object.code ?? 500, `the watch ended: ${object.message}`);
      throw Object.assign(error, { retryAfterMs: (object.details?.retryAfterSeconds ?? 0) * 1000 });
    }
    if (type !== "BOOKMARK") {
      const item = trim(object);
      if (item && type !== "DELETED") sink.put(item);
      else sink.remove(object.metadata.namespace ?? "", object.metadata.name, item);
    }
    advance(object.metadata.resourceVersion ?? "");
  }

  async function prove(proofPath: string, from: string, deadline: Deadline): Promise<void> {
    const at = systemClock.now();
    const { metadata } = await api.call<Page<Raw>>("GET", withQuery(proofPath, { limit: "1" }), deadline);
    const version = metadata.resourceVersion;
    if (isNewer(from, version)) throw new ApiError(410, "the API server has gone back to an earlier state");
    proofs = [...proofs.slice(-4), { version, at }];
    advance(from);
  }

  async function watch(from: string, deadline: Deadline): Promise<void> {
    const query = {
      labelSelector,
      watch: "true",
      allowWatchBookmarks: "true",
      resourceVersion: from,
      timeoutSeconds: String(seconds),
    };
    await api.stream(withQuery(path, query), deadline, apply);
  }

  async function round(): Promise<void> {
    if (position === undefined) await relist();
    const [from = "", { proofPath }] = [position, options];
    // Without its proof the watch still keeps the sink current, so it goes ahead unless we are told to wait.
    const unproven =
      proofPath === undefined
        ? undefined
        : await within(systemClock, GRACE_MS, signal, (deadline) => prove(proofPath, from, deadline)).catch((error) => {
            if (hasStatus(error, 410) || pauseAfter(error, 0) > 0) throw error;
            return messageOf(error);
          });
    if (unproven && !signal.aborted) options.onError(`cannot prove that ${path} is current: ${unproven}`);
    await within(systemClock, seconds * 1000 + GRACE_MS, signal, (deadline) => watch(from, deadline));
    sink.noteWatching?.();
  }

  for (let failures = 0; !signal.aborted; ) {
    const began = systemClock.now();
    try {
      await round();
      failures = 0;
      await sleep(systemClock, began + MIN_ROUND_MS - systemClock.now(), signal);
    } catch (error) {
      if (hasStatus(error, 410)) position = undefined;
      // One 410 is routine: the API server has compacted its history.
      if (!signal.aborted && (failures > 0 || !hasStatus(error, 410)))
        options.onError(`cannot follow ${path}: ${messageOf(error)}`);
      const backoffMs = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** failures++) * (1 + Math.random());
      await sleep(systemClock, pauseAfter(error, backoffMs), signal);
    }
  }
}
