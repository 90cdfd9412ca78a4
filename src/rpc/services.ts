import { Code, ConnectError, type ConnectRouter, type HandlerContext } from "@connectrpc/connect";
import { DisruptionProbeService } from "../../gen/disruptionprobe/v1/disruptionprobe_pb.js";
import { type GetStateRequest, type LockRequest, StateService } from "../../gen/state/v1/state_pb.js";
import { type Counts, type Query, withoutSurplus } from "../core/budget/counts.js";
import { isNamespace, isObjectName, plain, quoted } from "../core/budget/text.js";
import { messageOf, type Refusal, RefusalError } from "../core/budget/verdict.js";
import type { Cache } from "../core/counting/cache.js";
import type { Guard } from "../core/guard/guard.js";
import { PEER_CALL_MS } from "../core/protocol/fleet.js";
import type { Identity } from "../core/protocol/ports.js";
import type { Responder } from "../core/protocol/responder.js";
import type { Topology } from "../core/protocol/topology.js";
import type { FleetWaits } from "../core/scheduling/fleet-waits.js";
import type { Forecaster } from "../core/scheduling/forecaster.js";
import type { Scheduler } from "../core/scheduling/scheduler.js";
import type { Lister } from "../core/status/listing.js";
import type { Clock } from "../support/time/clock.js";
import { type Deadline, within } from "../support/time/deadline.js";
import { CALLER } from "./callers.js";
import { ListStatesServer } from "./list-states-server.js";
import { serveReflection } from "./reflection.js";
import { countsToWire, queryFromWire, scopeFromWire } from "./wire.js";

export const MAX_HOLDER_LENGTH = 1_024;
export const MAX_CALLS_IN_FLIGHT = 2_000;

const CODES: Partial<Record<Refusal, Code>> = {
  InvalidRequest: Code.InvalidArgument,
  Overloaded: Code.ResourceExhausted,
  MissingPermission: Code.FailedPrecondition,
  Frozen: Code.FailedPrecondition,
};

export interface Services {
  readonly self: Identity;
  readonly guard: Guard;
  readonly responder: Responder;
  readonly forecaster: Pick<Forecaster, "estimateOwn">;
  readonly lister: Lister;
  readonly cache: Pick<Cache, "age">;
  readonly topology: Pick<Topology, "known" | "noteCaller">;
  readonly fleetWaits: Pick<FleetWaits, "report">;
  readonly scheduler: Pick<Scheduler, "noteOlderPeer">;
  readonly clock: Clock;
}

function checkedHolder(holder: string): string {
  if (holder.length > 0 && holder.length <= MAX_HOLDER_LENGTH) return holder;
  throw new RefusalError("InvalidRequest", `lease_holder_identity must have 1 to ${MAX_HOLDER_LENGTH} characters`);
}

/** Only a caller that names its budget knows what a surplus is. One that needs no size counts every healthy pod. */
function forCaller({ name, sizeOptional }: Query, counts: Counts): Counts {
  return name || sizeOptional ? counts : withoutSurplus(counts);
}

export function serveServices(
  router: ConnectRouter,
  { self, guard, responder, forecaster, lister, cache, fleetWaits, scheduler, topology, clock }: Services,
): void {
  const listStates = new ListStatesServer({ self, lister, cache, topology, fleetWaits, clock });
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

  const callerOf = (context: HandlerContext): string => plain(context.values.get(CALLER)[0] ?? "", 128);

  function queryOf(request: LockRequest | GetStateRequest, context: HandlerContext): Query {
    const query = queryFromWire(request);
    if (!request.options?.takesTurns) scheduler.noteOlderPeer(query, callerOf(context));
    return query;
  }

  const stateOf = (query: Query, counts: Counts, cluster?: Identity): ReturnType<typeof countsToWire> =>
    countsToWire({ ...counts, knownClusters: topology.known(query) }, fleetWaits.report(query), cluster);

  router.service(StateService, {
    lock: (request, context) =>
      handle(context, async (deadline) => {
        const [holder, query] = [checkedHolder(request.leaseHolderIdentity), queryOf(request, context)];
        const { counts, remainingMs, identity, ...answer } = await responder.lock(
          query,
          holder,
          callerOf(context),
          deadline,
        );
        const state = counts && stateOf(query, forCaller(query, counts));
        return { ...answer, state, remainingMs: remainingMs && Math.ceil(remainingMs), cluster: identity };
      }),
    unlock: (request, context) =>
      handle(context, (deadline) =>
        responder.unlock(scopeFromWire(request), checkedHolder(request.leaseHolderIdentity), deadline),
      ),
    getState: (request, context) =>
      handle(context, async (deadline) => {
        const query = queryOf(request, context);
        const counts = request.options?.isOptimistic
          ? await forecaster.estimateOwn(query, deadline)
          : (await responder.state(query, deadline)).counts;
        return stateOf(query, forCaller(query, counts), self);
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
