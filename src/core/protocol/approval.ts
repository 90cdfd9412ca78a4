import type { Allowance, ApprovalReason, Verdict } from "../model/verdict.js";

/** The only answer that lets a pod go. Its private field keeps any other object from passing for one. */
class Approval implements Allowance {
  readonly allowed = true;
  readonly #isApproval = true;

  constructor(
    readonly reason: ApprovalReason,
    readonly message: string,
  ) {}

  static is(verdict: Verdict): verdict is Approval {
    return #isApproval in verdict;
  }
}

export type { Approval };

export const isApproval = Approval.is;

/**
 * Biome lets only this folder import it. It is called in attempt.ts and in uncounted.ts.
 * @package
 */
export function approve({ reason, message }: Allowance): Approval {
  return new Approval(reason, message);
}
