import { parseBudget } from "../../src/kube/objects/budget.js";
import { trimPod } from "../../src/kube/objects/pod.js";
import { READY } from "../../src/sandbox/controllers.js";

export const podObject = (metadata = {}, status = READY) => ({
  metadata: { namespace: "shop", name: "db-0", uid: "uid-0", labels: { app: "db" }, ...metadata },
  status,
});
export const aPod = (metadata, status) => trimPod(podObject(metadata, status));
export const aBudget = (spec, name = "db") =>
  parseBudget({ metadata: { namespace: "shop", name, uid: name, generation: 1 }, spec });
export const aRow = (cluster, healthy, expected) => ({
  cluster,
  counts: { healthy, expected, pendingApproval: 0, leaving: 0, ageMs: 0, unhealthy: [] },
});
