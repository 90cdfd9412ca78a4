import type { Metadata, OwnerRef } from "../../core/budget/pod.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Api } from "../client/api.js";
import { pathOf, RESOURCES } from "../client/resources.js";

interface JobObject {
  readonly metadata: Metadata;
  readonly spec?: { readonly suspend?: boolean; readonly activeDeadlineSeconds?: number };
  readonly status?: { readonly startTime?: string; readonly conditions?: readonly { type: string; status: string }[] };
}

const ENDINGS = ["FailureTarget", "Failed", "SuccessCriteriaMet", "Complete"];

export async function isJobStopping(
  api: Api,
  namespace: string,
  { name, uid }: OwnerRef,
  deadline: Deadline,
): Promise<boolean> {
  const job = await api.findObject<JobObject>(pathOf(RESOURCES.Job, namespace, name), name, deadline);
  if (job?.metadata.uid !== uid) return false;
  const { spec = {}, status = {} } = job;
  // The controller records a missed deadline only after it has deleted the pods. Both times are the control plane's.
  const endsAt = Date.parse(status.startTime ?? "") + (spec.activeDeadlineSeconds ?? Number.NaN) * 1000;
  const hasEnded = status.conditions?.some(
    (condition) => ENDINGS.includes(condition.type) && condition.status === "True",
  );
  return spec.suspend === true || hasEnded === true || api.serverTime() >= endsAt;
}
