export const APPLY_CRD = "kubectl apply --server-side --force-conflicts -f deploy/chart/crds";

/** The spec fields that earlier CRDs lack: x-pdb's lacks them all. */
const FIELDS = [
  "pacing",
  "expectedPods",
  "forgetMissingAfterSeconds",
  "groupBy",
  "withinOneCluster",
  "minReadySeconds",
  "autoscalerHints",
  "withinOneDomain",
  "windows",
  "deletePolicy",
  "deletedOwnerPolicy",
];

/** Takes a CRD's spec, or an OpenAPI document. */
export function isCurrentSchema(schema: object): boolean {
  const text = JSON.stringify(schema);
  return FIELDS.every((field) => text.includes(`"${field}"`));
}
