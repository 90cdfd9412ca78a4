import type { NodeSource } from "../../core/cache/nodes.js";
import type { Sink } from "../../core/cache/watch-cache.js";
import { HINT_TRUST_MS, TRUST_MS, type WatchCaches } from "../../core/cache/watch-caches.js";
import { OWNER_KINDS } from "../../core/model/owner.js";
import type { Urgent } from "../../support/time/slices.js";
import type { Api } from "../client/api.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import { parseBudget } from "../objects/budget.js";
import { parseNativeBudget } from "../objects/native-budget.js";
import { type OwnerObject, trimOwner } from "../objects/owner.js";
import { createPodTrimmer } from "../objects/pod.js";
import { trimNamespace } from "../reads/live-reads.js";
import { listNodeLabels, trimNode } from "../reads/nodes.js";
import type { Versioned } from "./cursor.js";
import { follow } from "./follow.js";

/** No verdict trusts the watches of the lease table and of the waits. Their freshness checks only find out one that has died. */
export const LEASE_CHECK_MS = 30_000;

export interface FeedOptions {
  readonly api: Api;
  readonly signal: AbortSignal;
  readonly onError: (message: string) => void;
}

/** Keeps every watch cache filled, until the signal aborts. */
export function feedCaches(caches: WatchCaches, options: FeedOptions, urgent?: Urgent["work"]): Promise<unknown> {
  function feed<Raw extends Versioned, T>(
    kind: keyof WatchCaches,
    sink: Sink<T>,
    trim: (object: Raw) => T | undefined,
    maxAgeMs = TRUST_MS,
  ): Promise<void> {
    const resource = RESOURCES[kind];
    // A resourceVersion is for the whole kind, so a nearly empty namespace gives it at the least cost.
    const freshness = { path: pathOf(resource, kind === "Namespace" ? undefined : "kube-public"), maxAgeMs };
    // The other kinds are quick to list, and each spares a verdict some reads once it is there.
    return follow({
      ...options,
      path: pathOf(resource),
      freshness,
      trim,
      sink,
      urgent: kind === "Pod" ? urgent : undefined,
    });
  }
  return Promise.all([
    feed("XPodDisruptionBudget", caches.XPodDisruptionBudget, parseBudget),
    ...OWNER_KINDS.map((kind) => feed(kind, caches[kind], (object: OwnerObject) => trimOwner(kind, object))),
    feed("PodDisruptionBudget", caches.PodDisruptionBudget, parseNativeBudget, HINT_TRUST_MS),
    feed("Namespace", caches.Namespace, trimNamespace, HINT_TRUST_MS),
    feed("Pod", caches.Pod, createPodTrimmer()),
  ]);
}

export function createNodeSource(options: FeedOptions): NodeSource {
  const path = pathOf(RESOURCES.Node);
  return {
    list: (deadline) => listNodeLabels(options.api, deadline),
    follow(sink, idle) {
      const signal = AbortSignal.any([options.signal, idle]);
      void follow({ ...options, signal, path, freshness: { path, maxAgeMs: TRUST_MS }, trim: trimNode, sink });
    },
  };
}
