export const APPROVALS = [
  "WithinBudget",
  "Surplus",
  "Repeat",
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

export type Approval = (typeof APPROVALS)[number];
export type Refusal = (typeof REFUSALS)[number];

export type Verdict =
  | { readonly allowed: true; readonly reason: Approval; readonly message: string }
  | { readonly allowed: false; readonly reason: Refusal; readonly message: string };

export function allow(reason: Approval, message: string): Verdict {
  return { allowed: true, reason, message };
}

export function refuse(reason: Refusal, message: string): Verdict {
  return { allowed: false, reason, message };
}

/** The one error type of the core: whatever goes wrong ends as the refusal that it names. */
export class RefusalError extends Error {
  readonly reason: Refusal;
  /** How long whoever failed us asked to be left alone. */
  retryAfterMs?: number | undefined;

  constructor(reason: Refusal, message: string) {
    super(message);
    this.reason = reason;
  }
}

/** How long to wait before trying again what failed with this error. */
export function pauseAfter(error: unknown, usualMs: number): number {
  return Math.max(usualMs, (error instanceof RefusalError && error.retryAfterMs) || 0);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function refusalFor(error: unknown, prefix = ""): Verdict {
  return refuse(error instanceof RefusalError ? error.reason : "InternalError", prefix + messageOf(error));
}
