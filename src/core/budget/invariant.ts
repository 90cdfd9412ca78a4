import { RefusalError } from "./verdict.js";

/**
 * Checks one of the invariants that protocol/protocol.ts lists by number. Only a bug of ours can break one,
 * and the request that meets it is then refused like any other that cannot be checked.
 */
export function assertInvariant(number: number, holds: unknown, otherwise: string): asserts holds {
  if (holds) return;
  throw new RefusalError("InternalError", `invariant ${number} is broken: ${otherwise}. This is a bug in the guard.`);
}
