import { pathOf, RESOURCES } from "../../src/kube/client/resources.js";
import { answerOf, evict } from "../../src/kube/reads/eviction.js";
import { READY } from "../../src/sandbox/controllers.js";
import { eventually, timed } from "./basics.js";

const resourceOf = (kind, apiVersion) => RESOURCES[kind] ?? { apiVersion, plural: `${kind.toLowerCase()}s` };
const GLOBAL =
  /^(Namespace|Node|Cluster.*|CustomResourceDefinition|ValidatingWebhookConfiguration|FlowSchema|PriorityLevelConfiguration|SubjectAccessReview)$/;

/** What the tests do to one namespace of one cluster, real or simulated. */
export function clientFor(api, namespace) {
  const call = (method, path, body) => timed((deadline) => api.call(method, path, deadline, body), 60_000);
  const path = (kind, ...names) => pathOf(resourceOf(kind, "v1"), GLOBAL.test(kind) ? undefined : namespace, ...names);
  const client = {
    api,
    namespace,
    call,
    path,
    create: (object) =>
      call(
        "POST",
        pathOf(resourceOf(object.kind, object.apiVersion), GLOBAL.test(object.kind) ? undefined : namespace),
        object,
      ),
    get: (kind, name) => timed((deadline) => api.find(path(kind, name), deadline)),
    list: async (kind, query = "") => (await call("GET", path(kind) + query)).items,
    /** Those that verdicts use. The replicas' reports on their peers, and the histories, are beside them. */
    leases: () => client.list("Lease", "?labelSelector=xpdb.form3.tech/record notin (peers,history)"),
    patch: (kind, name, patch) => call("PATCH", path(kind, name), patch),
    setStatus: (kind, name, status) => call("PATCH", path(kind, name, "status"), { status }),
    remove: (kind, name, options = {}) => call("DELETE", path(kind, name), options),
    createNamespace: () => client.create({ apiVersion: "v1", kind: "Namespace", metadata: { name: namespace } }),
    evict: (name, dryRun = false) => timed((deadline) => evict(api, { namespace, name }, dryRun, deadline), 60_000),
    deletePod: (name, options) => client.remove("Pod", name, options).then(() => ({ status: 200 }), answerOf),
    annotate: (name, annotations) => client.patch("Pod", name, { metadata: { annotations } }),
    setBudget: (name, spec) => client.patch("XPodDisruptionBudget", name, { spec }),
    status: async (name = "db") => (await client.get("XPodDisruptionBudget", name)).status,
    fail: (name) =>
      client.setStatus("Pod", name, { phase: "Running", conditions: [{ type: "Ready", status: "False" }] }),
    events: async (reason) => (await client.list("Event")).filter((event) => event.reason === reason),
    /** Stands in for the kubelet: waits until `count` pods of the app exist, and makes them Ready. */
    async ready(app = "db", count = 3) {
      const pods = await eventually(async () => {
        const found = await client.list("Pod", `?labelSelector=app%3D${app}`);
        return found.length === count && found.every(({ metadata }) => !metadata.deletionTimestamp) && found;
      }, 60_000);
      for (const { metadata } of pods) await client.setStatus("Pod", metadata.name, READY);
      return pods.map(({ metadata }) => metadata.name);
    },
  };
  return client;
}
