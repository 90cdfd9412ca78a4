import type { Deadline } from "../../support/time/deadline.js";
import { type Pod, preActivities } from "../budget/pod.js";
import { triagePod } from "../budget/triage.js";
import type { Cache } from "../counting/cache.js";
import type { Request } from "./request.js";

export interface Search {
  readonly found: Promise<Pod | undefined>;
  /** The cached pod. It may be reserved while the live read is under way, and is approved only if that shows the same. */
  readonly guess?: Pod;
}

/** Finds the pod that a request is about. */
export function findPod(
  cache: Pick<Cache, "mirrors" | "live">,
  { namespace, name, pod, uid, dryRun }: Request,
  deadline: Deadline,
): Search {
  if (pod) return { found: Promise.resolve(pod) };
  const { Pod: pods, XPodDisruptionBudget: budgets } = cache.mirrors;
  const named = pods.usable() && budgets.usable() ? pods.get(namespace, name) : undefined;
  const cached = !uid || uid === named?.uid ? named : undefined;
  // A StatefulSet reuses names, so wherever the UID can matter, or a refusal is due, only a live read will do.
  if (cached && budgets.list(namespace).length === 0 && preActivities(cached).length === 0) {
    return { found: Promise.resolve(cached) };
  }
  const found = cache.live.pod(namespace, name, deadline);
  if (!cached || dryRun || triagePod(cached)) return { found };
  // A failed read is reported by whoever awaits it, which may be later than it fails.
  found.catch(() => undefined);
  return { found, guess: cached };
}
