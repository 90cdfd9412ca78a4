import { PENDING_DISRUPTION, type Pod } from "../budget/pod.js";
import { messageOf, refuse, type Verdict } from "../budget/verdict.js";
import type { MarkPod } from "../protocol/ports.js";
import type { Clock } from "../time/clock.js";
import { type Deadline, within } from "../time/deadline.js";
import type { Decision } from "./request.js";

/** Tells the owner of a refused pod that a disruption waits for its pre-activities. */
export async function markPending(
  { clock, markPod }: { readonly clock: Clock; readonly markPod: MarkPod },
  pod: Pod,
  verdict: Verdict,
  deadline: Deadline,
): Promise<Decision> {
  if (pod.marks?.[PENDING_DISRUPTION] === "true") return { verdict, pod };
  try {
    await within(clock, deadline.remaining() / 2, deadline.signal, (call) => markPod(pod, call));
    return { verdict, pod };
  } catch (error) {
    const writeError = messageOf(error);
    return {
      verdict: refuse("PreActivity", `${verdict.message} The pod could not be marked: ${writeError}`),
      pod,
      writeError,
    };
  }
}
