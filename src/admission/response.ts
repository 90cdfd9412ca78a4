import { FORGET_ADVICE } from "../core/messages/ruling.js";
import type { Decision, Request } from "../core/model/request.js";
import { plain } from "../core/model/text.js";
import type { Refusal } from "../core/model/verdict.js";
import type { Approval } from "../core/protocol/approval.js";
import { clusterStatus } from "../core/status/cluster-status.js";
import { sentencesFor } from "../kube/objects/sentences.js";
import { COUNTS_CAUSE } from "../kube/reads/eviction.js";

/**
 * Our explanation comes first, then the sentences that clients match, and last any command to copy. It ends up on the
 * terminal of whoever drains, and holds names that others chose, so all of it is made plain here. None of it is cut.
 */
function messageOf(refusal: Refusal, { queue, alsoNoRoom }: Decision, isEviction: boolean): string {
  const explanation = alsoNoRoom ? `${refusal.message} Besides, ${alsoNoRoom}` : refusal.message;
  const sentences = sentencesFor(alsoNoRoom ? "NoRoom" : refusal.reason, isEviction);
  const notes = [queue, ...sentences.filter((sentence) => !explanation.includes(sentence))];
  return plain(
    `${refusal.reason}: ${withNote(explanation, notes.filter(Boolean).join(" "))}`,
    Number.POSITIVE_INFINITY,
  );
}

/**
 * A 429 makes a drain wait and try again. client-go follows a `retryAfterSeconds` in silence, which would hide the
 * reason from a person who waits, so only the garbage collector ever gets one.
 */
function statusOf(message: string, { retryAfterSeconds, budget, rows }: Decision): object {
  const counts = rows
    ? [{ reason: COUNTS_CAUSE, field: budget?.name, message: JSON.stringify(rows.map(clusterStatus)) }]
    : [];
  const details = { causes: [{ reason: "DisruptionBudget", message }, ...counts], retryAfterSeconds };
  return { status: "Failure", code: 429, reason: "TooManyRequests", message, details };
}

export function reviewResponse(uid: string, { action }: Request, decision: Decision<Approval | Refusal>): object {
  const { verdict, waived } = decision;
  const warnings = [
    waived && `x-pdb would have refused: ${waived.reason}: ${waived.message}`,
    verdict.reason === "Override" && `x-pdb lets this pod go unchecked: ${verdict.message}`,
  ].flatMap((warning) => (warning ? plain(warning, 1024) : []));
  return {
    apiVersion: "admission.k8s.io/v1",
    kind: "AdmissionReview",
    response: {
      uid,
      allowed: verdict.allowed,
      auditAnnotations: { reason: verdict.reason },
      ...(warnings.length > 0 && { warnings }),
      ...(!verdict.allowed && { status: statusOf(messageOf(verdict, decision, action === "eviction"), decision) }),
    },
  };
}

/** Adds a sentence to a refusal. A command stays last, where it can be copied. */
function withNote(message: string, note: string | undefined): string {
  if (!note) return message;
  if (message.includes(FORGET_ADVICE)) return message.replace(FORGET_ADVICE, () => `${note} ${FORGET_ADVICE}`);
  return message.endsWith(".") ? `${message} ${note}` : `${message}. ${note}`;
}
