import type { MessageInitShape } from "@bufbuild/protobuf";
import type { GetStateResponse, Wait, WaitSchema } from "../../gen/state/v1/state_pb.js";
import { plain } from "../core/budget/text.js";
import { hasHold, MAX_REPORTED_WAITS, type ReportedWait } from "../core/scheduling/fleet-waits.js";
import { HOLD_MS } from "../core/scheduling/timing.js";
import { NEVER } from "../core/scheduling/waits.js";

/** One number that does not fit its field would fail the whole answer, and other budgets with it. */
const signed = (value: number): number => Math.max(-NEVER, Math.min(Math.round(value), NEVER));
const unsigned = (value: number): number => Math.max(0, signed(value));

/**
 * Release 0.2.0 holds room for any wait that it hears of, for as long as it hears of it. So it is told only of holds
 * that are in force, and of those only half of the time: then a client that can never pass does not stop it for good.
 */
function needForOlderPeers(wait: ReportedWait): number {
  return hasHold(wait) && wait.waitedMs % (2 * HOLD_MS) < HOLD_MS ? wait.needsHealthy : NEVER;
}

export function waitToWire(wait: ReportedWait): MessageInitShape<typeof WaitSchema> {
  return {
    user: wait.user,
    pod: wait.pod,
    waitedMs: unsigned(wait.waitedMs),
    needsHealthy: unsigned(needForOlderPeers(wait)),
    hold: {
      id: wait.id,
      needsHealthy: unsigned(wait.needsHealthy),
      dueInMs: signed(wait.dueInMs),
      endsInMs: signed(wait.holdEndsInMs),
      noRoomAgoMs: unsigned(wait.noRoomAgoMs),
    },
  };
}

/** Release 0.2.0 lists only clients that keep trying, so each is taken to be due. */
function waitFromWire({ user, pod, waitedMs, needsHealthy, hold }: Wait, clusterUid: string): ReportedWait {
  return {
    id: plain(hold?.id ?? `${clusterUid} ${user}`, 200),
    user: plain(user, 128),
    pod: plain(pod, 253),
    waitedMs,
    needsHealthy: hold?.needsHealthy ?? needsHealthy,
    dueInMs: hold?.dueInMs ?? 0,
    holdEndsInMs: hold?.endsInMs ?? HOLD_MS,
    noRoomAgoMs: hold?.noRoomAgoMs ?? NEVER,
  };
}

export function waitsFromWire({ waits }: GetStateResponse, clusterUid: string): ReportedWait[] {
  return waits.slice(0, MAX_REPORTED_WAITS).map((wait) => waitFromWire(wait, clusterUid));
}
