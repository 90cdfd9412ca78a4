// CloudNativePG does not cope with a refused delete, so a budget for its instances must judge only evictions.

import type { Pod } from "../../core/model/pod.js";
import { type Labels, meets, type Selector } from "../../core/model/selector.js";

export const API_GROUP = "postgresql.cnpg.io";
/** Every instance has this label, with the name of its Cluster. */
export const CLUSTER_LABEL = "cnpg.io/cluster";
const MANAGED_BY = "app.kubernetes.io/managed-by";
const OPERATOR = "cloudnative-pg";
/** These tell an instance from the operator's poolers and Jobs. */
const ROLE_LABELS: Labels = { "cnpg.io/podRole": "instance", "app.kubernetes.io/component": "database" };
const KEYS_OF_OTHER_PODS = ["cnpg.io/poolerName", "cnpg.io/jobRole"];

export const JUDGES_DELETES =
  "It judges CloudNativePG's deletes, and that operator does not cope with a refusal. " +
  "While it waits to delete the primary, it may not fail over. " +
  "In a scale-down it deletes the volume claim first, and never tries the pod again.";

export function isInstance({ owner }: Pod): boolean {
  return owner?.kind === "Cluster" && owner.apiVersion.startsWith(`${API_GROUP}/`);
}

/** The labels that the operator gives every instance of a Cluster. */
export function instanceLabels(cluster: string): Labels {
  return {
    ...ROLE_LABELS,
    [CLUSTER_LABEL]: cluster,
    [MANAGED_BY]: OPERATOR,
    "app.kubernetes.io/name": "postgresql",
    "app.kubernetes.io/instance": cluster,
  };
}

/** Whether the selector asks for one of the operator's own labels, and does not leave its instances out. */
export function asksForInstances({ requirements }: Selector): boolean {
  const required = requirements.filter(({ mayBeAbsent }) => !mayBeAbsent);
  return (
    required.some(({ key, only }) => key.startsWith("cnpg.io/") || (key === MANAGED_BY && only?.includes(OPERATOR))) &&
    !required.some(({ key }) => KEYS_OF_OTHER_PODS.includes(key)) &&
    requirements.every((each) => !Object.hasOwn(ROLE_LABELS, each.key) || meets(each, ROLE_LABELS))
  );
}
