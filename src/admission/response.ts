import { withNote } from "../core/budget/remedy.js";
import { sentencesFor } from "../core/budget/sentences.js";
import { plain } from "../core/budget/text.js";
import type { Verdict } from "../core/budget/verdict.js";
import type { Decision, Request } from "../core/guard/request.js";

/** Our explanation comes first, then the sentences that clients match, and last any command to copy. */
function messageOf(
  refusal: Verdict & { readonly allowed: false },
  { queue, alsoNoRoom }: Decision,
  isEviction: boolean,
): string {
  const explanation = alsoNoRoom ? `${refusal.message} Besides, ${alsoNoRoom}` : refusal.message;
  const sentences = sentencesFor(alsoNoRoom ? "NoRoom" : refusal.reason, isEviction);
  const notes = [queue, ...sentences.filter((sentence) => !explanation.includes(sentence))];
  return `${refusal.reason}: ${withNote(explanation, notes.filter(Boolean).join(" "))}`;
}

/** A 429 makes a drain wait and try again. Overlapping budgets get a 500, as native ones do. */
function statusOf({ reason }: Verdict, message: string): object {
  const kind =
    reason === "MultipleBudgets" ? { code: 500, reason: "InternalError" } : { code: 429, reason: "TooManyRequests" };
  // No retryAfterSeconds: client-go would retry in silence, and hide the reason from the person who waits.
  return { status: "Failure", ...kind, message, details: { causes: [{ reason: "DisruptionBudget", message }] } };
}

export function reviewResponse(uid: string, { action }: Request, decision: Decision): object {
  const { verdict, waived, overlap } = decision;
  const warnings = [
    waived && `x-pdb would have refused: ${waived.reason}: ${waived.message}`,
    verdict.reason === "Override" && `x-pdb lets this pod go unchecked: ${verdict.message}`,
    verdict.allowed && waived?.reason !== "MultipleBudgets" && overlap,
  ].flatMap((warning) => (warning ? plain(warning, 1024) : []));
  return {
    apiVersion: "admission.k8s.io/v1",
    kind: "AdmissionReview",
    response: {
      uid,
      allowed: verdict.allowed,
      auditAnnotations: { reason: verdict.reason },
      ...(warnings.length > 0 && { warnings }),
      ...(!verdict.allowed && { status: statusOf(verdict, messageOf(verdict, decision, action === "eviction")) }),
    },
  };
}
