import type { WaitStatus } from "../../core/status/status.js";
import { formatWait } from "../../core/turns/turns.js";

/** Says who waits, the next one first. Empty if nobody does. */
export function formatWaiting(waiting: readonly WaitStatus[] | null | undefined, now: number): string {
  return (waiting ?? [])
    .map(({ since, pod = "", ...wait }) => formatWait({ ...wait, pod, waitedMs: Math.max(0, now - Date.parse(since)) }))
    .join(", then ");
}
