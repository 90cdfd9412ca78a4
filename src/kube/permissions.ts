import { OWNER_KINDS } from "../cache/owner.js";
import type { Deadline } from "../time/deadline.js";
import { mapPooled } from "../time/pool.js";
import type { Api } from "./api.js";
import { groupOf, RESOURCES, type Resource } from "./resources.js";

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

/** `leaseNamespace` is undefined with the memory store. */
export function neededPermissions(leaseNamespace: string | undefined): Permission[] {
  const each = (resource: Resource, verbs: string, rest: Partial<Permission> = {}): Permission[] =>
    verbs.split(" ").map((verb) => ({ resource, verb, ...rest }));
  return [
    ...(["Pod", "Namespace", ...OWNER_KINDS] as const).flatMap((kind) => each(RESOURCES[kind], "get list watch")),
    ...each(RESOURCES.XPodDisruptionBudget, "list watch"),
    ...(leaseNamespace
      ? each(RESOURCES.Lease, "get list watch create update delete", { namespace: leaseNamespace })
      : []),
    ...each(RESOURCES.Job, "get", { loss: "a Job that stops cannot delete its pods while a budget has no room" }),
    ...each(ANY_KIND, "get", { subresource: "scale", loss: "pods of a custom resource cannot be counted" }),
    ...each(RESOURCES.Pod, "patch", { loss: "pods with pre-activities are not marked, and no controller is woken" }),
    ...each(RESOURCES.Event, "create patch", { loss: "no events are recorded" }),
    ...each(RESOURCES.PodDisruptionBudget, "list watch", { loss: "evictions that a native budget refuses hold ours" }),
    ...each(RESOURCES.XPodDisruptionBudget, "patch", { subresource: "status", loss: "budgets get no status" }),
  ];
}

export function spellPermissions(permissions: readonly Permission[]): string {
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
