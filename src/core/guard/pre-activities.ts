import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { PENDING_DISRUPTION, type Pod } from "../budget/pod.js";
import type { AnnotatePod } from "../cache/live.js";

/** Tells the owner of a refused pod that a disruption waits for its pre-activities. */
export async function markPending(
  { clock, annotatePod }: { readonly clock: Clock; readonly annotatePod: AnnotatePod },
  pod: Pod,
  deadline: Deadline,
): Promise<void> {
  if (pod.marks?.[PENDING_DISRUPTION] === "true") return;
  await within(clock, deadline.remaining() / 2, deadline.signal, (call) =>
    annotatePod(pod, { [PENDING_DISRUPTION]: "true" }, call),
  );
}
