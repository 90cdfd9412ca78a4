// Each replica keeps a Lease that says whether it reaches its peers. Only `doctor` reads these, and no verdict does.
import { createHash } from "node:crypto";
import * as v from "valibot";
import type { Store } from "../../core/cache/store.js";
import type { Api } from "../client/api.js";
import { createLeaseStore } from "./lease-store.js";
import { createRecordCodec, readContent } from "./record-codec.js";

/** A replica writes its report at least this often. */
export const RENEW_MS = 15_000;
/** An older report is that of a replica that is gone, or that has lost its API server. */
export const CURRENT_MS = 3 * RENEW_MS;

const peerSchema = v.object({
  endpoint: v.string(),
  /** Why the last call failed, if it did. */
  failure: v.optional(v.string()),
  /** The Go original does not say which cluster it is. */
  identity: v.optional(v.object({ uid: v.string(), name: v.string() })),
  roundTripMs: v.optional(v.number()),
});
const reportSchema = v.object({
  namespace: v.string(),
  replica: v.string(),
  /** By the API server's clock, which is the one that a reader compares it with. */
  writtenAt: v.number(),
  peers: v.array(peerSchema),
});

export type PeerState = v.InferOutput<typeof peerSchema>;
export type PeerReport = v.InferOutput<typeof reportSchema>;

const CODEC = createRecordCodec<PeerReport>({ peers: readContent(reportSchema) });

export function reportNameOf(replica: string): string {
  return `xpdb-peers-${createHash("sha256").update(replica).digest("hex").slice(0, 16)}`;
}

export function createPeerReportStore(api: Api, home: string): Store<PeerReport | undefined> {
  return createLeaseStore(api, home, CODEC);
}
