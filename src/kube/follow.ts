import type { Metadata } from "../budget/pod.js";
import { isNewer } from "../budget/resource-version.js";
import { messageOf } from "../budget/verdict.js";
import type { Sink } from "../cache/mirror.js";
import { sleep, systemClock } from "../time/clock.js";
import { type Deadline, within } from "../time/deadline.js";
import { type Api, ApiError, hasStatus } from "./api.js";
import { createGarbagePacer } from "./garbage.js";
import { type Page, readPages } from "./list.js";
import { withQuery } from "./resources.js";

/** Small, since a page is in memory twice over, as text and as objects, until it is trimmed. */
const PAGE_SIZE = "100";
const PAGE_MS = 15_000;
/** How long past its own end a watch may stay silent before its connection is given up. */
const GRACE_MS = 2_000;
const MIN_ROUND_MS = 250;
const MAX_BACKOFF_MS = 2_000;

export interface FollowOptions<Raw, T> {
  readonly api: Api;
  readonly path: string;
  readonly labelSelector?: string;
  /** A cheap list of the same kind. Only its resourceVersion is used. */
  readonly proofPath: string;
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
  readonly object: Raw & { readonly code?: number; readonly message?: string };
}

/**
 * Keeps `sink` equal to the API server until `signal` aborts. A quiet watch looks just like a dead
 * one, so each round also takes a consistent list's resourceVersion: once the watch reaches that,
 * everything from before the list began has arrived.
 */
export async function follow<Raw extends { readonly metadata: Metadata }, T>(
  options: FollowOptions<Raw, T>,
): Promise<void> {
  const { api, path, labelSelector, seconds, trim, sink, signal } = options;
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
    if (type === "ERROR") throw new ApiError(object.code ?? 500, `the watch ended: ${object.message}`);
    if (type !== "BOOKMARK") {
      const item = trim(object);
      if (item && type !== "DELETED") sink.put(item);
      else sink.remove(object.metadata.namespace ?? "", object.metadata.name, item);
    }
    advance(object.metadata.resourceVersion ?? "");
  }

  async function prove(from: string, deadline: Deadline): Promise<void> {
    const at = systemClock.now();
    const { metadata } = await api.call<Page<Raw>>("GET", withQuery(options.proofPath, { limit: "1" }), deadline);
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
    const results = await Promise.allSettled([
      api.stream(withQuery(path, query), deadline, apply),
      prove(from, deadline),
    ]);
    const errors = results.flatMap((result) => (result.status === "rejected" ? result.reason : []));
    if (errors.length > 0) throw errors.find((error) => hasStatus(error, 410)) ?? errors[0];
  }

  for (let failures = 0; !signal.aborted; ) {
    const began = systemClock.now();
    try {
      if (position === undefined) await relist();
      await within(systemClock, seconds * 1000 + GRACE_MS, signal, (deadline) => watch(position ?? "", deadline));
      failures = 0;
    } catch (error) {
      failures++;
      if (hasStatus(error, 410)) position = undefined;
      else if (!signal.aborted) options.onError(`cannot follow ${path}: ${messageOf(error)}`);
    }
    const roundMs = Math.min(MAX_BACKOFF_MS, MIN_ROUND_MS * 2 ** Math.max(0, failures - 1));
    await sleep(systemClock, began + roundMs - systemClock.now(), signal);
  }
}
