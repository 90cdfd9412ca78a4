import { Code } from "@connectrpc/connect";
import { StateService } from "../../gen/state/v1/state_pb.js";
import { plain } from "../budget/text.js";
import type { ListingPeer } from "../status/listing.js";
import { CallFailed, type Channel, type ChannelOptions, createChannel } from "./channel.js";
import { spellEndpoint } from "./endpoint.js";
import { countsFromWire, identityFromWire, scopeToWire } from "./wire.js";

export interface PeerClient extends ListingPeer {
  close(): void;
}

export function createPeerClient(options: Omit<ChannelOptions, "minVersion">): PeerClient {
  const channel = createChannel({ ...options, minVersion: "TLSv1.3" });
  const endpoint = spellEndpoint(options.endpoint);
  const { method } = StateService;

  const call: Channel["call"] = async (rpc, request, deadline) => {
    const note = (up: boolean): void => options.metrics?.xpdb_peer_up.set({ peer: endpoint }, Number(up));
    try {
      const response = await channel.call(rpc, request, deadline);
      note(true);
      return response;
    } catch (error) {
      note(error instanceof CallFailed && error.code === Code.Unimplemented);
      throw error;
    }
  };

  return {
    endpoint,
    close: channel.close,
    async lock(scope, leaseHolderIdentity, deadline) {
      const response = await call(method.lock, { ...scopeToWire(scope), leaseHolderIdentity }, deadline);
      return {
        identity: identityFromWire(response.cluster),
        acquired: response.acquired,
        counts: response.state && countsFromWire(response.state),
        error: plain(response.error, 1024),
        holder: response.holder,
        remainingMs: response.remainingMs,
      };
    },
    async unlock(scope, leaseHolderIdentity, deadline) {
      const { unlocked, error } = await call(method.unlock, { ...scopeToWire(scope), leaseHolderIdentity }, deadline);
      return { unlocked, error: plain(error, 1024) };
    },
    async state(scope, deadline) {
      const response = await call(method.getState, scopeToWire(scope), deadline);
      return { identity: identityFromWire(response.cluster), counts: countsFromWire(response) };
    },
    async list(queries, deadline) {
      const budgets = queries.map((query) => ({ ...scopeToWire(query), name: query.name }));
      const response = await call(method.listStates, { budgets }, deadline).catch((error) => {
        if (error instanceof CallFailed && error.code === Code.Unimplemented) return undefined;
        throw error;
      });
      if (!response) return undefined;
      if (response.budgets.length !== queries.length) throw new Error("it answered for other budgets than we asked");
      const entries = response.budgets.map(({ state, error, terms }) => ({
        counts: state && countsFromWire(state),
        failure: state ? undefined : plain(error, 512),
        terms: terms === undefined ? null : terms,
      }));
      return { identity: identityFromWire(response.cluster), entries };
    },
  };
}
