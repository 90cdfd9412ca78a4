import { withNote } from "../core/budget/remedy.js";
import { plain } from "../core/budget/text.js";
import type { Verdict } from "../core/budget/verdict.js";
import type { Decision } from "../core/guard/request.js";

/** A 429 makes a drain wait and try again. Overlapping budgets get a 500, as native ones do. */
function statusOf({ reason, message: cause }: Verdict, queue: string | undefined): object {
  const message = withNote(cause, queue);
  const [code, kind] = reason === "MultipleBudgets" ? [500, "InternalError"] : [429, "TooManyRequests"];
  // No retryAfterSeconds: client-go would retry in silence, and hide the reason from the person who waits.
  const causes = [{ reason: "DisruptionBudget", message: `${reason}: ${message}` }];
  return { status: "Failure", code, reason: kind, message: `${reason}: ${message}`, details: { causes } };
}

export function reviewResponse(uid: string, { verdict, waived, overlap, queue }: Decision): object {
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
      ...(!verdict.allowed && { status: statusOf(verdict, queue) }),
    },
  };
}
