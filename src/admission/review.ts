import * as v from "valibot";
import type { Request } from "../core/model/request.js";
import { isNamespace, isObjectName, plain } from "../core/model/text.js";
import { RefusalError } from "../core/model/verdict.js";
import { trimPod } from "../kube/objects/pod.js";
import { messageOf } from "../support/errors.js";
import { measureJson } from "../support/json-size.js";
import { restartOf } from "./restart.js";

export const MAX_NESTING = 100;
/** The largest pod that etcd takes has under 100,000, and an update holds two pods. */
export const MAX_VALUES = 250_000;

const text = v.pipe(v.string(), v.maxLength(1024));
const uid = v.pipe(v.string(), v.regex(/^[\x21-\x7e]{1,128}$/, "not a UID"));
const podName = v.pipe(v.string(), v.check(isObjectName, "not a pod name"));
// v.record would drop the keys "constructor" and "prototype", which are valid labels.
const strings = v.custom<Record<string, string>>(
  (input) =>
    typeof input === "object" &&
    input !== null &&
    !Array.isArray(input) &&
    Object.values(input).every((value) => typeof value === "string"),
  "not a map of strings",
);

const resources = v.nullish(v.object({ requests: v.nullish(strings), limits: v.nullish(strings) }));
const containers = v.nullish(
  v.array(
    v.object({
      name: text,
      image: v.nullish(v.string()),
      restartPolicy: v.nullish(text),
      resources,
      resizePolicy: v.nullish(v.array(v.object({ resourceName: text, restartPolicy: text }))),
    }),
  ),
);
const containerStatuses = v.nullish(
  v.array(
    v.object({
      name: text,
      image: v.nullish(v.string()),
      resources,
      restartCount: v.nullish(v.number()),
      state: v.nullish(v.object({ waiting: v.optional(v.unknown()) })),
    }),
  ),
);

const podSchema = v.object({
  metadata: v.object({
    name: podName,
    uid,
    deletionTimestamp: v.nullish(text),
    labels: v.nullish(strings),
    annotations: v.nullish(strings),
    ownerReferences: v.nullish(
      v.array(v.object({ apiVersion: text, kind: text, name: text, uid: text, controller: v.nullish(v.boolean()) })),
    ),
  }),
  spec: v.nullish(
    v.object({
      containers,
      initContainers: containers,
      resources,
      nodeName: v.nullish(text),
      activeDeadlineSeconds: v.nullish(v.number()),
      terminationGracePeriodSeconds: v.nullish(v.number()),
    }),
  ),
  status: v.nullish(
    v.object({
      containerStatuses,
      initContainerStatuses: containerStatuses,
      phase: v.nullish(text),
      startTime: v.nullish(text),
      reason: v.nullish(v.string()),
      conditions: v.nullish(
        v.array(
          v.object({
            type: v.string(),
            status: v.string(),
            reason: v.nullish(v.string()),
            lastTransitionTime: v.nullish(text),
          }),
        ),
      ),
    }),
  ),
});

const common = {
  uid,
  namespace: v.pipe(v.string(), v.check(isNamespace, "not a namespace")),
  resource: v.object({ group: v.optional(v.literal("")), resource: v.literal("pods") }),
  dryRun: v.nullish(v.boolean()),
  userInfo: v.nullish(v.object({ username: v.nullish(v.string()) })),
};

const reviewSchema = v.object({
  apiVersion: v.literal("admission.k8s.io/v1"),
  kind: v.literal("AdmissionReview"),
  request: v.variant("operation", [
    v.object({
      ...common,
      operation: v.literal("DELETE"),
      subResource: v.optional(v.literal("")),
      name: v.optional(v.string()),
      oldObject: podSchema,
    }),
    v.object({
      ...common,
      operation: v.literal("UPDATE"),
      subResource: v.optional(text),
      oldObject: podSchema,
      object: podSchema,
    }),
    v.object({
      ...common,
      operation: v.literal("CREATE"),
      subResource: v.literal("eviction"),
      name: podName,
      object: v.nullish(
        v.object({
          deleteOptions: v.nullish(
            v.object({
              dryRun: v.nullish(v.array(v.string())),
              preconditions: v.nullish(v.object({ uid: v.nullish(v.string()) })),
            }),
          ),
        }),
      ),
    }),
  ]),
});

export interface Review {
  readonly uid: string;
  readonly request: Request;
}

const decoder = new TextDecoder();

function parseJson(body: Uint8Array): unknown {
  const { depth, values } = measureJson(body, { depth: MAX_NESTING, values: MAX_VALUES });
  if (values > MAX_VALUES) throw new RefusalError("InvalidRequest", `the review has more than ${MAX_VALUES} values`);
  if (depth > MAX_NESTING)
    throw new RefusalError("InvalidRequest", `the review nests deeper than ${MAX_NESTING} levels`);
  try {
    return JSON.parse(decoder.decode(body));
  } catch (error) {
    throw new RefusalError("InvalidRequest", `the review is not JSON: ${plain(messageOf(error))}`);
  }
}

/** Accepts a review of a pod's delete, eviction or update, and throws a `RefusalError` for anything else. */
export function parseReview(body: Uint8Array): Review {
  const parsed = v.safeParse(reviewSchema, parseJson(body), { abortEarly: true });
  if (!parsed.success) {
    const [issue] = parsed.issues;
    const problem = `${v.getDotPath(issue) ?? "body"}: ${issue.message}`;
    throw new RefusalError("InvalidRequest", `not a review of a pod delete, eviction or update: ${plain(problem)}`);
  }
  const { request } = parsed.output;
  const { namespace } = request;
  const user = plain(request.userInfo?.username ?? "unknown");
  if (request.operation !== "CREATE") {
    const pod = trimPod({ ...request.oldObject, metadata: { ...request.oldObject.metadata, namespace } });
    const effect =
      request.operation === "UPDATE"
        ? ({ action: "restart", restart: restartOf(request.oldObject, request.object) } as const)
        : ({ action: request.name ? "delete" : "collection-delete" } as const);
    return { uid: request.uid, request: { namespace, name: pod.name, ...effect, pod, dryRun: !!request.dryRun, user } };
  }
  // `kubectl drain --dry-run=server` says so only in the Eviction.
  const options = request.object?.deleteOptions;
  const dryRun = !!request.dryRun || (options?.dryRun?.length ?? 0) > 0;
  const precondition = options?.preconditions?.uid ?? undefined;
  return {
    uid: request.uid,
    request: { namespace, name: request.name, action: "eviction", uid: precondition, dryRun, user },
  };
}
