import type { OwnerRef } from "../../core/model/pod.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Api } from "../client/api.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import { isJobStopped, type OwnerObject } from "../objects/owner.js";

type JobObject = OwnerObject & {
  readonly spec?: { readonly activeDeadlineSeconds?: number };
  readonly status?: { readonly startTime?: string };
};

export async function isJobStopping(
  api: Api,
  namespace: string,
  { name, uid }: OwnerRef,
  deadline: Deadline,
): Promise<boolean> {
  const job = await api.findObject<JobObject>(pathOf(RESOURCES.Job, namespace, name), name, deadline);
  if (job?.metadata.uid !== uid) return false;
  // The controller records a missed deadline only after it has deleted the pods. Both times are the control plane's.
  const endsAt = Date.parse(job.status?.startTime ?? "") + (job.spec?.activeDeadlineSeconds ?? Number.NaN) * 1000;
  return isJobStopped(job) || api.serverTime() >= endsAt;
}
