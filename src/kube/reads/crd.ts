/** The chart, in a command to paste. The manual has a reader set CHART to a release's, and a checkout has its own. */
// biome-ignore lint/suspicious/noTemplateCurlyInString: the shell expands it.
export const CHART = '"${CHART:-deploy/chart}"';

export function applyCrdCommand(kubectl = "kubectl"): string {
  return `helm show crds ${CHART} | ${kubectl} apply --server-side --force-conflicts -f -`;
}

/** The fields that earlier CRDs lack: x-pdb's lacks them all. */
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
  "overriddenPods",
];

/** Takes a CRD's spec, or an OpenAPI document. */
export function isCurrentSchema(schema: object): boolean {
  const text = JSON.stringify(schema);
  return FIELDS.every((field) => text.includes(`"${field}"`));
}
