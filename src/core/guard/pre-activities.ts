import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { PENDING_DISRUPTION, type Pod } from "../budget/pod.js";
import { messageOf, refuse, type Verdict } from "../budget/verdict.js";
import type { AnnotatePod } from "../cache/live.js";
import type { Decision } from "./request.js";

/** Tells the owner of a refused pod that a disruption waits for its pre-activities. */
export async function markPending(
  { clock, annotatePod }: { readonly clock: Clock; readonly annotatePod: AnnotatePod },
  pod: Pod,
  verdict: Verdict,
  deadline: Deadline,
): Promise<Decision> {
  if (pod.marks?.[PENDING_DISRUPTION] === "true") return { verdict, pod };
  try {
    await within(clock, deadline.remaining() / 2, deadline.signal, (call) =>
      annotatePod(pod, { [PENDING_DISRUPTION]: "true" }, call),
    );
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
