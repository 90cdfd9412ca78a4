import { type Api, ApiError, hasStatus } from "../kube/client/api.js";
import { pathOf, RESOURCES, withQuery } from "../kube/client/resources.js";
import type { Metadata } from "../kube/objects/pod.js";
import { formatPermissions, missingOwnPermissions, type Needs, neededPermissions } from "../kube/reads/permissions.js";
import { messageOf, pauseAfter } from "../support/errors.js";
import type { Log } from "../support/telemetry/log.js";
import { sleep } from "../support/time/clock.js";
import { type Deadline, within } from "../support/time/deadline.js";
import { systemClock } from "../support/time/system-clock.js";

/** Waits out an API server that is away. What no waiting would cure is thrown. */
export async function patiently<T>(
  work: (deadline: Deadline) => Promise<T>,
  signal: AbortSignal,
  onWait: (message: string) => void,
): Promise<T> {
  for (;;) {
    try {
      return await within(systemClock, 10_000, signal, work);
    } catch (error) {
      const passing = error instanceof ApiError && (error.status === 429 || error.status >= 500 || error.status === 0);
      if (signal.aborted || !passing || /certificate|credentials/.test(error.message)) throw error;
      onWait(messageOf(error));
      await sleep(systemClock, pauseAfter(error, 500), signal);
    }
  }
}

/** The UID of kube-system: the same for all replicas of a cluster, and for no other cluster. */
export async function readClusterUid(api: Api, deadline: Deadline): Promise<string> {
  const path = pathOf(RESOURCES.Namespace, undefined, "kube-system");
  const namespace = await api.call<{ metadata: Metadata }>("GET", path, deadline).catch((error) => {
    if (hasStatus(error, 404)) throw new ApiError(503, "the API server has not made kube-system yet");
    throw error;
  });
  return namespace.metadata.uid;
}

/** Throws one line that names all that keeps us from serving, and warns of what only costs a feature. */
export async function checkCluster(api: Api, needs: Needs, log: Log, deadline: Deadline): Promise<void> {
  const { leaseNamespace } = needs;
  const missing = await missingOwnPermissions(api, neededPermissions(needs), deadline);
  const vital = missing.filter(({ loss }) => !loss);
  if (vital.length > 0) throw new Error(`missing permission to ${formatPermissions(vital)}`);
  // Not a consistent list: an API server can make the next of those, which a verdict may need, wait for 100 ms.
  const noBudgets = { resourceVersion: "0", fieldSelector: "metadata.name=-" };
  if (!(await api.find(withQuery(pathOf(RESOURCES.XPodDisruptionBudget), noBudgets), deadline))) {
    throw new Error("the CRD xpoddisruptionbudgets.x-pdb.form3.tech is not installed; apply the chart's crds folder");
  }
  if (leaseNamespace && !(await api.find(pathOf(RESOURCES.Namespace, undefined, leaseNamespace), deadline))) {
    throw new Error(`--namespace: the namespace ${leaseNamespace} does not exist`);
  }
  for (const [loss, permissions] of Map.groupBy(missing, ({ loss }) => loss)) {
    log.warn(`missing permission to ${formatPermissions(permissions)}, so ${loss}`);
  }
}
