import { isFinished } from "../budget/pod.js";
import { covering } from "../budget/triage.js";
import { messageOf } from "../budget/verdict.js";
import type { Context } from "../protocol/context.js";
import { reservationFor } from "../protocol/reservation.js";
import { type Deadline, within } from "../time/deadline.js";
import type { Decision, Request } from "./request.js";

/** Makes an approval that had no count visible to everyone who counts. A failure leaves the answer as it is. */
export async function reserveUncounted(
  context: Context,
  request: Request,
  decision: Decision,
  outer: Deadline,
): Promise<Decision> {
  const { cache, table, clock } = context;
  const { pod } = decision;
  if (!pod || request.dryRun || pod.terminating || isFinished(pod)) return decision;
  const collection = request.action === "collection-delete";
  const writeError = await within(clock, outer.remaining() * 0.9, outer.signal, async (deadline) => {
    const budget = decision.budget ?? covering(await cache.budgets(pod.namespace, deadline), pod)[0];
    if (!budget) return;
    const reservation = await reservationFor(context, budget, { pod, collection, deadline });
    table.settle(reservation.id);
    await table.record(pod.namespace, reservation, deadline);
  }).then(() => undefined, messageOf);
  return writeError ? { ...decision, writeError: `the pod is not reserved yet: ${writeError}` } : decision;
}
