// What kubectl asks before and around a request: which kinds there are, and how to print them.
import type { KubeObject } from "./store.js";

const VERBS = ["create", "delete", "get", "list", "patch", "update", "watch"];
const BUDGETS = "x-pdb.form3.tech/v1alpha1";

/** Each API version's kinds, with their short names. */
const KINDS: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  v1: { Pod: "po", Namespace: "ns", Event: "ev" },
  "apps/v1": { StatefulSet: "sts", Deployment: "deploy" },
  [BUDGETS]: { XPodDisruptionBudget: "xpdb" },
};

interface Printable {
  readonly spec?: Readonly<Record<string, unknown>>;
  readonly status?: Readonly<Record<string, unknown>> & {
    readonly conditions?: readonly { readonly reason?: string }[];
  };
}

const COLUMNS: Readonly<Record<string, Readonly<Record<string, (object: Printable) => unknown>>>> = {
  pods: { Status: ({ status }) => status?.phase },
  xpoddisruptionbudgets: {
    "Min available": ({ spec }) => spec?.minAvailable,
    "Max unavailable": ({ spec }) => spec?.maxUnavailable,
    Healthy: ({ status }) => status?.currentHealthy,
    Expected: ({ status }) => status?.expectedPods,
    "Allowed disruptions": ({ status }) => status?.disruptionsAllowed,
    Status: ({ status }) => status?.conditions?.[0]?.reason,
  },
};

const pluralOf = (kind: string): string => `${kind.toLowerCase()}s`;

export function discoveryDocument(path: string): object | undefined {
  if (path === "/api") return { kind: "APIVersions", versions: ["v1"] };
  if (path === "/apis") {
    const groups = Object.keys(KINDS)
      .filter((groupVersion) => groupVersion.includes("/"))
      .map((groupVersion) => {
        const [name, version] = groupVersion.split("/");
        return { name, versions: [{ groupVersion, version }], preferredVersion: { groupVersion, version } };
      });
    return { kind: "APIGroupList", apiVersion: "v1", groups };
  }
  const groupVersion = path.replace(/^\/apis?\//, "");
  if (!Object.hasOwn(KINDS, groupVersion)) return undefined;
  const resources = Object.entries(KINDS[groupVersion] ?? {}).map(([kind, short]) => ({
    ...{ name: pluralOf(kind), singularName: kind.toLowerCase(), kind, shortNames: [short] },
    ...{ namespaced: kind !== "Namespace", verbs: VERBS },
  }));
  return { kind: "APIResourceList", apiVersion: "v1", groupVersion, resources };
}

export function listTypeOf(plural: string): { apiVersion: string; kind: string } | undefined {
  const types = Object.entries(KINDS).flatMap(([apiVersion, kinds]) =>
    Object.keys(kinds).flatMap((kind) => (pluralOf(kind) === plural ? { apiVersion, kind: `${kind}List` } : [])),
  );
  return types[0];
}

/** An object or a list as the table that `kubectl get` asks for. */
export function asTable(plural: string, body: KubeObject & { readonly items?: readonly KubeObject[] }): object {
  const columns = Object.entries(COLUMNS[plural] ?? {});
  return {
    kind: "Table",
    apiVersion: "meta.k8s.io/v1",
    metadata: body.items ? body.metadata : {},
    columnDefinitions: [
      { name: "Name", type: "string", format: "name" },
      ...columns.map(([name]) => ({ name, type: "string" })),
    ],
    rows: (body.items ?? [body]).map((object) => ({
      cells: [object.metadata.name, ...columns.map(([, read]) => read(object as Printable) ?? "")],
      object: { kind: "PartialObjectMetadata", apiVersion: "meta.k8s.io/v1", metadata: object.metadata },
    })),
  };
}
