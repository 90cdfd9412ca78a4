import type { V1ResourceRule } from "@kubernetes/client-node";
import { OWNER_KINDS } from "../../core/model/owner.js";
import type { Deadline } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import type { Api } from "../client/api.js";
import { groupOf, RESOURCES, type Resource } from "../client/resources.js";

export interface Permission {
  readonly resource: Resource;
  readonly verb: string;
  readonly subresource?: string;
  /** Undefined for all namespaces. */
  readonly namespace?: string;
  /** What is lost without it. Undefined if the guard cannot serve at all. */
  readonly loss?: string;
}

const ANY_KIND: Resource = { apiVersion: "*/*", plural: "*" };

export interface Needs {
  /** Undefined with the memory store. */
  readonly leaseNamespace: string | undefined;
  readonly annotatesPods: boolean;
}

export function neededPermissions({ leaseNamespace, annotatesPods }: Needs): Permission[] {
  const each = (resource: Resource, verbs: string, rest: Partial<Permission> = {}): Permission[] =>
    verbs.split(" ").map((verb) => ({ resource, verb, ...rest }));
  return [
    ...(["Pod", "Namespace", ...OWNER_KINDS] as const).flatMap((kind) => each(RESOURCES[kind], "get list watch")),
    ...each(RESOURCES.XPodDisruptionBudget, "list watch"),
    ...(leaseNamespace
      ? each(RESOURCES.Lease, "get list watch create update delete", { namespace: leaseNamespace })
      : []),
    ...each(RESOURCES.Job, "get", { loss: "a Job that stops cannot delete its pods while a budget has no room" }),
    ...each(RESOURCES.Node, "get", {
      loss: "a pod on an unreachable node cannot be deleted while its budget is broken",
    }),
    ...each(RESOURCES.Node, "list watch", {
      loss: "withinOneDomain cannot go by the labels of nodes, and no pod gets hints for autoscalers",
    }),
    ...each(ANY_KIND, "get", { subresource: "scale", loss: "pods of a custom resource cannot be counted" }),
    ...(annotatesPods
      ? each(RESOURCES.Pod, "patch", {
          loss: "pods with pre-activities are not marked, no controller is woken, and autoscalers get no hints",
        })
      : []),
    ...each(RESOURCES.Event, "create patch", { loss: "no events are recorded" }),
    ...each(RESOURCES.PodDisruptionBudget, "list watch", { loss: "evictions that a native budget refuses hold ours" }),
    ...each(RESOURCES.XPodDisruptionBudget, "patch", { subresource: "status", loss: "budgets get no status" }),
  ];
}

export function formatPermissions(permissions: readonly Permission[]): string {
  const target = ({ resource, subresource, namespace }: Permission): string =>
    [resource.plural, groupOf(resource)].filter(Boolean).join(".") +
    (subresource ? `/${subresource}` : "") +
    (namespace ? ` in namespace ${namespace}` : "");
  return [...Map.groupBy(permissions, target)]
    .map(([what, group]) => `${group.map(({ verb }) => verb).join(", ")} ${what}`)
    .join("; ");
}

/** For ourselves, or for `subject` if given. */
export async function missingPermissions(
  api: Api,
  permissions: readonly Permission[],
  deadline: Deadline,
  subject?: { readonly user: string; readonly groups: readonly string[] },
): Promise<Permission[]> {
  const kind = subject ? "SubjectAccessReview" : "SelfSubjectAccessReview";
  const granted = await mapPooled(permissions, 3, async ({ resource, verb, subresource, namespace }) => {
    const resourceAttributes = { group: groupOf(resource), resource: resource.plural, verb, subresource, namespace };
    const review = await api.call<{ status?: { allowed?: boolean } }>(
      "POST",
      `/apis/authorization.k8s.io/v1/${kind.toLowerCase()}s`,
      deadline,
      { apiVersion: "authorization.k8s.io/v1", kind, spec: { resourceAttributes, ...subject } },
    );
    return review.status?.allowed;
  });
  return permissions.filter((_, index) => !granted[index]);
}

/** No namespace can have this name, so the rules that hold in it are those that hold in all. */
const NO_NAMESPACE = "-";

function grants(rule: V1ResourceRule, { resource, verb, subresource }: Permission): boolean {
  const has = (list: readonly string[] | undefined, ...wanted: string[]): boolean =>
    list?.some((item) => item === "*" || wanted.includes(item)) ?? false;
  const names = subresource ? [`${resource.plural}/${subresource}`, `*/${subresource}`] : [resource.plural];
  return (
    !rule.resourceNames?.length &&
    has(rule.verbs, verb) &&
    has(rule.apiGroups, groupOf(resource)) &&
    has(rule.resources, ...names)
  );
}

async function listOwnRules(api: Api, namespace: string, deadline: Deadline): Promise<readonly V1ResourceRule[]> {
  const review = await api.call<{ status?: { resourceRules?: V1ResourceRule[] | null } }>(
    "POST",
    "/apis/authorization.k8s.io/v1/selfsubjectrulesreviews",
    deadline,
    { apiVersion: "authorization.k8s.io/v1", kind: "SelfSubjectRulesReview", spec: { namespace } },
  );
  return review.status?.resourceRules ?? [];
}

/**
 * One list of our rules spares a question for each permission. Not every authorizer can list its rules,
 * so whatever the list lacks, or all of it if there is no list, is still asked about.
 */
export async function missingOwnPermissions(
  api: Api,
  permissions: readonly Permission[],
  deadline: Deadline,
): Promise<Permission[]> {
  const listed = new Set<Permission>();
  for (const [namespace, wanted] of Map.groupBy(permissions, ({ namespace }) => namespace ?? NO_NAMESPACE)) {
    const rules = await listOwnRules(api, namespace, deadline).catch(() => []);
    for (const permission of wanted) if (rules.some((rule) => grants(rule, permission))) listed.add(permission);
  }
  const unlisted = permissions.filter((permission) => !listed.has(permission));
  return await missingPermissions(api, unlisted, deadline);
}
