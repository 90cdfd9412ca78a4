import { messageOf } from "../../support/errors.js";

export const APPROVALS = [
  "WithinBudget",
  "Surplus",
  "NoBudget",
  "Suspended",
  "Terminating",
  "Finished",
  "Pending",
  "MirrorPod",
  "Involuntary",
  "PodNotFound",
  "NamespaceDeleted",
  "UnhealthyPod",
  "DeleteAllowed",
  "Override",
  "NotEnforced",
  "OwnerDeleted",
  "JobStopped",
  "ExemptUser",
  "NoRestart",
] as const;

export const REFUSALS = [
  "NoRoom",
  "LockHeld",
  "WaitingForTurn",
  "Frozen",
  "OutsideWindow",
  "NamespaceNotShared",
  "PeerUnreachable",
  "UnlistedCluster",
  "PeerTooOld",
  "ApiUnavailable",
  "MissingPermission",
  "StaleView",
  "ProbeRefused",
  "ProbeFailed",
  "PreActivity",
  "NativeBudget",
  "InvalidBudget",
  "LeaseUnreadable",
  "WarmingUp",
  "Overloaded",
  "InvalidRequest",
  "InternalError",
] as const;

export type ApprovalReason = (typeof APPROVALS)[number];
export type RefusalReason = (typeof REFUSALS)[number];

/** Says that a pod may go. A request gets that answer only as an `Approval`, which the protocol alone makes. */
export interface Allowance {
  readonly allowed: true;
  readonly reason: ApprovalReason;
  readonly message: string;
}

export interface Refusal {
  readonly allowed: false;
  readonly reason: RefusalReason;
  readonly message: string;
}

export type Verdict = Allowance | Refusal;

export function allow(reason: ApprovalReason, message: string): Allowance {
  return { allowed: true, reason, message };
}

export function refuse(reason: RefusalReason, message: string): Refusal {
  return { allowed: false, reason, message };
}

/** The one error type of the core: whatever goes wrong ends as the refusal that it names. */
export class RefusalError extends Error {
  readonly reason: RefusalReason;
  /** How long whoever failed us asked to be left alone. */
  retryAfterMs?: number | undefined;

  constructor(reason: RefusalReason, message: string) {
    super(message);
    this.reason = reason;
  }
}

export function refusalFor(error: unknown, prefix = ""): Refusal {
  return refuse(error instanceof RefusalError ? error.reason : "InternalError", prefix + messageOf(error));
}

/**
 * Checks one of the invariants that protocol/attempt.ts lists by number. Only a bug of ours can break one,
 * and the request that meets it is then refused like any other that cannot be checked.
 */
export function assertInvariant(number: number, holds: unknown, otherwise: string): asserts holds {
  if (holds) return;
  throw new RefusalError("InternalError", `invariant ${number} is broken: ${otherwise}. This is a bug in the guard.`);
}
