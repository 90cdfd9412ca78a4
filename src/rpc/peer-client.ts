import { Code } from "@connectrpc/connect";
import { type Cluster, type GetStateResponse, StateService } from "../../gen/state/v1/state_pb.js";
import type { Counts } from "../core/model/counts.js";
import type { Scope } from "../core/model/group.js";
import type { CountQuery } from "../core/model/query.js";
import { plain } from "../core/model/text.js";
import { nameOf } from "../core/peers/fleet.js";
import type { Identity, Peer } from "../core/peers/peer.js";
import type { Turns } from "../core/turns/turns.js";
import { messageOf } from "../support/errors.js";
import { Channel, type ChannelOptions } from "./channel.js";
import { formatEndpoint } from "./endpoint.js";
import { CallFailed } from "./failure.js";
import { ListStatesClient } from "./list-states-client.js";
import { countsFromWire, identityFromWire, queryToWire, scopeToWire } from "./wire.js";
import { waitsFromWire } from "./wire-waits.js";

/** Peers are polled more often than this, and a poll that meets a dead connection replaces it. */
const CHECK_AFTER_IDLE_MS = 10_000;

export interface PeerClient extends Peer {
  close(): void;
}

export interface CallOutcome {
  readonly ms: number;
  readonly failure?: string | undefined;
  readonly identity?: Identity | undefined;
}

export interface PeerClientOptions extends Omit<ChannelOptions, "minVersion" | "checkAfterIdleMs"> {
  readonly self?: Identity;
  /** Is told who waits in the peer's cluster, which comes with every count. */
  readonly onWaits?: Turns["hear"];
  readonly onCall?: (endpoint: string, outcome: CallOutcome) => void;
}

function isUnimplemented(error: unknown): boolean {
  return error instanceof CallFailed && error.code === Code.Unimplemented;
}

export function createPeerClient(options: PeerClientOptions): PeerClient {
  const channel = new Channel({ ...options, minVersion: "TLSv1.3", checkAfterIdleMs: CHECK_AFTER_IDLE_MS });
  const endpoint = formatEndpoint(options.endpoint);
  const { method } = StateService;
  const toWire = (query: CountQuery): ReturnType<typeof queryToWire> => queryToWire(query, options.self?.uid);

  const call: Channel["call"] = async (rpc, request, deadline) => {
    const began = performance.now();
    const note = (outcome: Omit<CallOutcome, "ms">): void => {
      options.metrics?.xpdb_peer_up.set({ peer: endpoint }, Number(outcome.failure === undefined));
      options.onCall?.(endpoint, { ...outcome, ms: performance.now() - began });
    };
    try {
      const response = await channel.call(rpc, request, deadline);
      note({ identity: identityFromWire((response as { cluster?: Cluster }).cluster) });
      return response;
    } catch (error) {
      // The Go original lacks ListStates. Whatever lacks one of the other methods is no guard.
      const isUp = isUnimplemented(error) && rpc.name === method.listStates.name;
      note({ failure: isUp ? undefined : messageOf(error) });
      throw error;
    }
  };

  function hear(query: Scope, state: GetStateResponse | undefined, cluster: Cluster | undefined): void {
    const identity = identityFromWire(cluster);
    if (!identity) return;
    const waits = state ? waitsFromWire(state) : [];
    options.onWaits?.(query, { uid: identity.uid, label: nameOf(identity) ?? endpoint }, waits);
  }

  function countsOf(query: Scope, state: GetStateResponse, cluster: Cluster | undefined): Counts {
    hear(query, state, cluster);
    return countsFromWire(state);
  }

  const lists = new ListStatesClient({
    self: options.self,
    countsOf,
    onNoWaits: (query, cluster) => hear(query, undefined, cluster),
  });

  return {
    endpoint,
    close: () => channel.close(),
    async lock(query, leaseHolderIdentity, deadline) {
      const response = await call(method.lock, { ...toWire(query), leaseHolderIdentity }, deadline);
      return {
        identity: identityFromWire(response.cluster),
        acquired: response.acquired,
        counts: response.state && countsOf(query, response.state, response.cluster),
        error: plain(response.error, 1024),
        holder: response.holder,
        remainingMs: response.remainingMs,
      };
    },
    async unlock(scope, leaseHolderIdentity, deadline) {
      const { unlocked, error } = await call(method.unlock, { ...scopeToWire(scope), leaseHolderIdentity }, deadline);
      return { unlocked, error: plain(error, 1024) };
    },
    async state(query, deadline) {
      const response = await call(method.getState, toWire(query), deadline);
      return { identity: identityFromWire(response.cluster), counts: countsOf(query, response, response.cluster) };
    },
    async list(queries, deadline, isOversize) {
      const send = isOversize ? channel.call.bind(channel) : call;
      const listing = await lists
        .ask(queries, (request) => send(method.listStates, request, deadline))
        .catch((error) => {
          if (isUnimplemented(error)) return undefined;
          throw error;
        });
      const summaries = listing?.summaries ?? [];
      // This call reports a sick replica for each budget, and not in its status.
      if (!isOversize && summaries.length > 0 && summaries.every(({ counts }) => !counts)) channel.tryAnotherReplica();
      return listing;
    },
  };
}
