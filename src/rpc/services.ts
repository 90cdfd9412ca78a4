import { Code, ConnectError, type ConnectRouter, type HandlerContext } from "@connectrpc/connect";
import { DisruptionProbeService } from "../../gen/disruptionprobe/v1/disruptionprobe_pb.js";
import { type GetStateRequest, type LockRequest, StateService } from "../../gen/state/v1/state_pb.js";
import type { Core } from "../core/core.js";
import { isNamespace, isObjectName, plain, quoted } from "../core/model/text.js";
import { RefusalError, type RefusalReason } from "../core/model/verdict.js";
import type { Caller } from "../core/peer-service.js";
import { PEER_CALL_MS } from "../core/peers/peer.js";
import { messageOf } from "../support/errors.js";
import { type Deadline, within } from "../support/time/deadline.js";
import { CALLER } from "./callers.js";
import { ListStatesServer } from "./list-states-server.js";
import { serveReflection } from "./reflection.js";
import { countsToWire, queryFromWire, scopeFromWire } from "./wire.js";

export const MAX_HOLDER_LENGTH = 1_024;
export const MAX_CALLS_IN_FLIGHT = 2_000;

const CODES: Partial<Record<RefusalReason, Code>> = {
  InvalidRequest: Code.InvalidArgument,
  Overloaded: Code.ResourceExhausted,
  MissingPermission: Code.FailedPrecondition,
  Frozen: Code.FailedPrecondition,
};

function checkedHolder(holder: string): string {
  if (holder.length > 0 && holder.length <= MAX_HOLDER_LENGTH) return holder;
  throw new RefusalError("InvalidRequest", `lease_holder_identity must have 1 to ${MAX_HOLDER_LENGTH} characters`);
}

export function serveServices(
  router: ConnectRouter,
  core: Pick<Core, "guard" | "service" | "cluster" | "clock">,
): void {
  const { guard, service, clock } = core;
  const listStates = new ListStatesServer(core);
  let inFlight = 0;

  /** Ends a little before the caller gives up, so that it hears the cause and not just silence. */
  async function handle<T>(context: HandlerContext, work: (deadline: Deadline) => Promise<T>): Promise<T> {
    inFlight++;
    try {
      if (inFlight > MAX_CALLS_IN_FLIGHT)
        throw new RefusalError("Overloaded", `more than ${MAX_CALLS_IN_FLIGHT} calls are in flight`);
      return await within(clock, Math.min(context.timeoutMs() ?? PEER_CALL_MS, 10_000) * 0.9, context.signal, work);
    } catch (error) {
      const code = error instanceof RefusalError ? (CODES[error.reason] ?? Code.Unavailable) : Code.Internal;
      throw new ConnectError(messageOf(error), code);
    } finally {
      inFlight--;
    }
  }

  function callerOf({ options }: LockRequest | GetStateRequest, context: HandlerContext): Caller {
    return { name: plain(context.values.get(CALLER)[0] ?? "", 128), takesTurns: options?.takesTurns ?? false };
  }

  router.service(StateService, {
    lock: (request, context) =>
      handle(context, async (deadline) => {
        const [holder, query] = [checkedHolder(request.leaseHolderIdentity), queryFromWire(request)];
        const { state, remainingMs, ...answer } = await service.lock(
          query,
          holder,
          callerOf(request, context),
          deadline,
        );
        return {
          ...answer,
          state: state && countsToWire(state.counts, state.waits),
          remainingMs: remainingMs && Math.ceil(remainingMs),
          cluster: service.identity,
        };
      }),
    unlock: (request, context) =>
      handle(context, (deadline) =>
        service.unlock(scopeFromWire(request), checkedHolder(request.leaseHolderIdentity), deadline),
      ),
    getState: (request, context) =>
      handle(context, async (deadline) => {
        const { counts, waits } = await service.state(queryFromWire(request), callerOf(request, context), deadline);
        return countsToWire(counts, waits, service.identity);
      }),
    listStates: (request, context) => handle(context, (deadline) => listStates.answer(request, deadline)),
  });

  router.service(DisruptionProbeService, {
    isDisruptionAllowed: ({ podNamespace: namespace, podName: name }, context) =>
      handle(context, async (deadline) => {
        if (!isNamespace(namespace) || !isObjectName(name)) {
          throw new RefusalError(
            "InvalidRequest",
            `${quoted(`${namespace}/${name}`)} is not a namespace and a pod name`,
          );
        }
        // Any probe may be this very service, or ask it in turn, so none is called.
        const question = { namespace, name, action: "eviction", dryRun: true, skipProbe: true, user: "" } as const;
        const { verdict, budgets = [] } = await guard.decide(question, deadline);
        return {
          isAllowed: verdict.allowed,
          error: verdict.allowed ? "" : verdict.message,
          reason: verdict.reason,
          probeSkipped: verdict.reason === "WithinBudget" && budgets.some(({ probe }) => probe !== undefined),
        };
      }),
  });

  serveReflection(router, [StateService, DisruptionProbeService]);
}
