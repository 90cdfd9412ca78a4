import * as v from "valibot";
import type { ClusterStatus } from "../../core/status/cluster-status.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Api, ApiError } from "../client/api.js";
import { parseAs } from "../client/json.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import { withoutSentences } from "../objects/sentences.js";

/** Among the causes of a dry run's refusal. It names the budget, and has its counts as the JSON of `status.clusters`. */
export const COUNTS_CAUSE = "XPodDisruptionBudgetCounts";

const clustersSchema = v.array(v.looseObject({ name: v.string(), reachable: v.boolean() }));

export interface EvictionAnswer {
  readonly status: number;
  /** A guard's reason code, if one refused. */
  readonly reason: string | undefined;
  readonly message: string;
  /** What a guard counted to refuse a dry run. The Go original does not say. */
  readonly counted?: { readonly budget: string; readonly clusters: readonly ClusterStatus[] } | undefined;
}

function countedIn({ causes }: ApiError): EvictionAnswer["counted"] {
  const { field: budget, message = "" } = causes?.find(({ reason }) => reason === COUNTS_CAUSE) ?? {};
  const clusters = budget && parseAs(clustersSchema, message);
  return clusters ? { budget, clusters } : undefined;
}

export function answerOf(error: unknown): EvictionAnswer {
  if (!(error instanceof ApiError) || error.status === 0) throw error;
  const text = error.message.replace(/^the API server answered \d+: /, "");
  const [, reason, message = text] = /x-pdb\.form3\.tech" denied the request: ([A-Za-z]+): (.*)$/.exec(text) ?? [];
  if (!reason) return { status: error.status, reason, message };
  return { status: error.status, reason, message: withoutSentences(message), counted: countedIn(error) };
}

export function evict(
  api: Api,
  { namespace, name }: { readonly namespace: string; readonly name: string },
  dryRun: boolean,
  deadline: Deadline,
): Promise<EvictionAnswer> {
  const path = pathOf(RESOURCES.Pod, namespace, name, "eviction") + (dryRun ? "?dryRun=All" : "");
  return api
    .call("POST", path, deadline, { apiVersion: "policy/v1", kind: "Eviction", metadata: { namespace, name } })
    .then(() => ({ status: 201, reason: undefined, message: "" }), answerOf);
}
