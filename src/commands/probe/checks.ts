import * as v from "valibot";
import { plain } from "../../core/model/text.js";
import type { ProbeQuestion } from "../../rpc/probe-server.js";
import type { Template } from "./template.js";
import type { Upstream } from "./upstream.js";

const REASON_BYTES = 200;
const MAX_RESULT_BYTES = 4 * 1024 * 1024;
/** A remark on the query's style. Thanos lists those among its warnings, and names the querier that it heard one from. */
const MERE_NOTE = /^(remote query warning \([^)]*\): )*PromQL info: /;

/** It throws when it has no answer. */
export type Check = (question: ProbeQuestion) => Promise<{ readonly allowed: boolean; readonly reason?: string }>;

const replySchema = v.pipe(
  v.string(),
  v.parseJson(),
  v.variant("status", [
    v.object({
      status: v.literal("error"),
      errorType: v.optional(v.string(), "error"),
      error: v.optional(v.string(), ""),
    }),
    v.object({
      status: v.literal("success"),
      data: v.object({ resultType: v.string(), result: v.nullable(v.array(v.unknown())) }),
      warnings: v.nullish(v.array(v.string())),
      isPartial: v.nullish(v.boolean()),
    }),
  ]),
);

const startOf = (body: string): string => plain(body.trim().replace(/\s+/g, " "), REASON_BYTES);

export function httpCheck(upstream: Upstream, url: Template): Check {
  return async (question) => {
    const { status, body } = await upstream(new URL(url(question)), REASON_BYTES, question.signal);
    if (status >= 200 && status < 300) return { allowed: true };
    return { allowed: false, reason: body.trim() ? `${startOf(body)} (HTTP ${status})` : `HTTP ${status}` };
  };
}

/** Throws unless the body is a whole and successful answer of Prometheus. */
function hasSeries(url: URL, status: number, body: string): boolean {
  const parsed = v.safeParse(replySchema, body);
  const reply = parsed.success ? parsed.output : undefined;
  if (reply?.status === "error") throw new Error(`Prometheus reports ${plain(reply.errorType)}: ${plain(reply.error)}`);
  if (!reply || status !== 200)
    throw new Error(`${url.host} did not answer as Prometheus does: HTTP ${status} ${startOf(body)}`);
  // Both mean that part of the data is missing, and that may be the part that would refuse.
  if (reply.isPartial) throw new Error(`${url.host} says that its answer is partial, so some of its storage is away`);
  const warnings = reply.warnings?.filter((warning) => !MERE_NOTE.test(warning)) ?? [];
  if (warnings.length > 0) throw new Error(`Prometheus warns: ${plain(warnings.join("; "))}`);
  const { resultType, result } = reply.data;
  if (resultType !== "vector" && resultType !== "matrix")
    throw new Error(`the query gives a ${plain(resultType)}, which is never empty; it must give series`);
  return Boolean(result?.length);
}

export function prometheusCheck(upstream: Upstream, base: Template, query: Template, timeoutMs: number): Check {
  return async (question) => {
    const [url, text] = [new URL(base(question)), query(question)];
    url.pathname = `${url.pathname.replace(/\/$/, "")}/api/v1/query`;
    // Without nocache, VictoriaMetrics answers as of 30 s ago. Prometheus ignores the parameter.
    const form = new URLSearchParams({ query: text, timeout: String(timeoutMs / 1000), nocache: "1" });
    const { status, body, isCut } = await upstream(url, MAX_RESULT_BYTES, question.signal, form);
    if (isCut) throw new Error("the query's result is larger than 4 MiB; aggregate it, as with max()");
    return hasSeries(url, status, body)
      ? { allowed: true }
      : { allowed: false, reason: `this query has no result: ${text}` };
  };
}
