import { isFinished } from "../budget/pod.js";
import { covering } from "../budget/triage.js";
import { messageOf } from "../budget/verdict.js";
import { type Deadline, within } from "../time/deadline.js";
import type { Context } from "./context.js";
import type { Decision, Request } from "./request.js";
import { reservationFor } from "./reservation.js";

/** Makes an approval that had no count visible to everyone who counts. A failure leaves the answer as it is. */
export async function letGo(
  context: Context,
  request: Request,
  decision: Decision,
  outer: Deadline,
): Promise<Decision> {
  const { cache, table, clock } = context;
  const { pod } = decision;
  if (!pod || request.dryRun || pod.terminating || isFinished(pod)) return decision;
  const collection = request.action === "collection-delete";
  const mishap = await within(clock, outer.remaining() * 0.9, outer.signal, async (deadline) => {
    const budget = decision.budget ?? covering(await cache.budgets(pod.namespace, deadline), pod)[0];
    if (!budget) return;
    const reservation = await reservationFor(context, budget, { pod, collection, deadline });
    table.settle(reservation.id);
    await table.record(pod.namespace, reservation, deadline);
  }).then(() => undefined, messageOf);
  return mishap ? { ...decision, mishap: `the pod is not reserved yet: ${mishap}` } : decision;
}
