import { withoutSentences } from "../../core/budget/sentences.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Api, ApiError } from "../client/api.js";
import { pathOf, RESOURCES } from "../client/resources.js";

export interface EvictionAnswer {
  readonly status: number;
  /** A guard's reason code, if one refused. */
  readonly reason: string | undefined;
  readonly message: string;
}

export function answerOf(error: unknown): EvictionAnswer {
  if (!(error instanceof ApiError) || error.status === 0) throw error;
  const text = error.message.replace(/^the API server answered \d+: /, "");
  const [, reason, message = text] = /x-pdb\.form3\.tech" denied the request: ([A-Za-z]+): (.*)$/.exec(text) ?? [];
  return { status: error.status, reason, message: reason ? withoutSentences(message) : message };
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
