// The sentences that clients match in a refusal. They are the Go original's, slips included.

import { NATIVE_NO_ROOM } from "../../core/messages/refusals.js";
import type { RefusalReason } from "../../core/model/verdict.js";

const NO_ROOM = "Cannot disrupt pod as it would violate the pod's xpdb disruption budget.";
const COUNT_FAILED = "Cannot disrupt pod as there was an error evaluating pod's xpdb disruption budget.";

const SENTENCES: Readonly<Record<RefusalReason, string | undefined>> = {
  NoRoom: NO_ROOM,
  WaitingForTurn: NO_ROOM,
  Frozen: NO_ROOM,
  OutsideWindow: NO_ROOM,
  LockHeld: "Cannot disrupt pod because xpdb couldn't obtain lock.",
  ProbeRefused: "Cannot disrupt pod as the pod's xpdb disruption probe didn't allow it.",
  ProbeFailed: "Cannot disrupt pod as there was an error calling pod's xpdb disruption probe.",
  PreActivity: "Cannot disrupt pod has it has pending disruption pre-activities.",
  NamespaceNotShared: COUNT_FAILED,
  PeerUnreachable: COUNT_FAILED,
  UnlistedCluster: COUNT_FAILED,
  PeerTooOld: COUNT_FAILED,
  ApiUnavailable: COUNT_FAILED,
  MissingPermission: COUNT_FAILED,
  StaleView: COUNT_FAILED,
  InvalidBudget: COUNT_FAILED,
  LeaseUnreadable: COUNT_FAILED,
  WarmingUp: COUNT_FAILED,
  Overloaded: COUNT_FAILED,
  InternalError: COUNT_FAILED,
  // Only one that has no room gets Kubernetes' sentence, so its own message has it.
  NativeBudget: undefined,
  InvalidRequest: undefined,
};

export function sentencesFor(reason: RefusalReason, isEviction: boolean): string[] {
  const sentence = SENTENCES[reason];
  if (sentence === undefined) return [];
  return sentence === NO_ROOM && isEviction ? [sentence, NATIVE_NO_ROOM] : [sentence];
}

/** Our own explanation alone, for where a person reads it. */
export function withoutSentences(message: string): string {
  let own = message;
  for (const sentence of [NATIVE_NO_ROOM, ...Object.values(SENTENCES)]) {
    if (sentence) own = own.replace(` ${sentence}`, "");
  }
  return own;
}
