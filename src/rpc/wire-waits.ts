import type { MessageInitShape } from "@bufbuild/protobuf";
import type { GetStateResponse, WaitSchema } from "../../gen/state/v1/state_pb.js";
import { plain } from "../core/model/text.js";
import { MAX_REPORTED_WAITS, type ReportedWait } from "../core/turns/turns.js";
import { NEVER } from "../core/turns/waits.js";

/** One number that does not fit its field would fail the whole answer, and other budgets with it. */
const signed = (value: number): number => Math.max(-NEVER, Math.min(Math.round(value), NEVER));
const unsigned = (value: number): number => Math.max(0, signed(value));

export function waitToWire(wait: ReportedWait): MessageInitShape<typeof WaitSchema> {
  return {
    user: wait.user,
    pod: wait.pod,
    waitedMs: unsigned(wait.waitedMs),
    hold: {
      id: wait.id,
      needsHealthy: unsigned(wait.needsHealthy),
      dueInMs: signed(wait.dueInMs),
      endsInMs: signed(wait.turnEndsInMs),
      noRoomAgoMs: unsigned(wait.noRoomAgoMs),
    },
  };
}

export function waitsFromWire({ waits }: GetStateResponse): ReportedWait[] {
  return waits.slice(0, MAX_REPORTED_WAITS).flatMap(({ user, pod, waitedMs, hold }) => {
    if (!hold) return [];
    const { id, needsHealthy, dueInMs, endsInMs: turnEndsInMs, noRoomAgoMs } = hold;
    const names = { id: plain(id, 200), user: plain(user, 128), pod: plain(pod, 253) };
    return { ...names, waitedMs, needsHealthy, dueInMs, turnEndsInMs, noRoomAgoMs };
  });
}
