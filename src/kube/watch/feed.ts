import { parseBudget } from "../../core/budget/budget.js";
import { parseNativeBudget } from "../../core/budget/native.js";
import type { Sink } from "../../core/cache/mirror.js";
import { HINT_TRUST_MS, type Mirrors, TRUST_MS } from "../../core/cache/mirrors.js";
import type { NodeSource } from "../../core/cache/nodes.js";
import { OWNER_KINDS, type OwnerObject, trimOwner } from "../../core/cache/owner.js";
import { createPodTrimmer } from "../../core/cache/pod-trimmer.js";
import type { Priority } from "../../support/time/priority.js";
import type { Api } from "../client/api.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import { trimNamespace } from "../reads/live-reads.js";
import { listNodeLabels, trimNode } from "../reads/nodes.js";
import type { Versioned } from "./cursor.js";
import { follow } from "./follow.js";

/** No verdict trusts the watches of the lease table and of the waits. Their proofs only find out one that has died. */
export const LEASE_CHECK_MS = 30_000;

export interface FeedOptions {
  readonly api: Api;
  readonly signal: AbortSignal;
  readonly onError: (message: string) => void;
}

/** Keeps every mirror of the cache filled, until the signal aborts. */
export function feedMirrors(mirrors: Mirrors, options: FeedOptions, priority?: Priority): Promise<unknown> {
  function feed<Raw extends Versioned, T>(
    kind: keyof Mirrors,
    sink: Sink<T>,
    trim: (object: Raw) => T | undefined,
    maxAgeMs = TRUST_MS,
  ): Promise<void> {
    const resource = RESOURCES[kind];
    // A resourceVersion is for the whole kind, so a nearly empty namespace gives it at the least cost.
    const proof = { path: pathOf(resource, kind === "Namespace" ? undefined : "kube-public"), maxAgeMs };
    // The other kinds are quick to list, and each spares a verdict some reads once it is there.
    return follow({
      ...options,
      path: pathOf(resource),
      proof,
      trim,
      sink,
      priority: kind === "Pod" ? priority : undefined,
    });
  }
  return Promise.all([
    feed("XPodDisruptionBudget", mirrors.XPodDisruptionBudget, parseBudget),
    ...OWNER_KINDS.map((kind) => feed(kind, mirrors[kind], (object: OwnerObject) => trimOwner(kind, object))),
    feed("PodDisruptionBudget", mirrors.PodDisruptionBudget, parseNativeBudget, HINT_TRUST_MS),
    feed("Namespace", mirrors.Namespace, trimNamespace, HINT_TRUST_MS),
    feed("Pod", mirrors.Pod, createPodTrimmer()),
  ]);
}

export function createNodeSource(options: FeedOptions): NodeSource {
  const path = pathOf(RESOURCES.Node);
  return {
    list: (deadline) => listNodeLabels(options.api, deadline),
    follow(sink, idle) {
      const signal = AbortSignal.any([options.signal, idle]);
      void follow({ ...options, signal, path, proof: { path, maxAgeMs: TRUST_MS }, trim: trimNode, sink });
    },
  };
}
