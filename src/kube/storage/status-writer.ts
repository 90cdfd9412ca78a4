import type { WriteStatus } from "../../core/status/publisher.js";
import { type Api, hasStatus } from "../client/api.js";
import { pathOf, RESOURCES } from "../client/resources.js";

export function createStatusWriter(api: Api): WriteStatus {
  return ({ namespace, name, resourceVersion }, status, deadline) =>
    api
      .call("PATCH", pathOf(RESOURCES.XPodDisruptionBudget, namespace, name, "status"), deadline, {
        metadata: { resourceVersion },
        status,
      })
      .then(
        () => true,
        (error) => {
          if (hasStatus(error, 404, 409)) return false;
          throw error;
        },
      );
}
