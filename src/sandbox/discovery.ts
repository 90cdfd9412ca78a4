// What kubectl asks before and around a request: which kinds there are, and how to print them.

import crd from "../../deploy/chart/crds/xpoddisruptionbudgets.yaml";
import type { KubeObject } from "./store.js";

const VERBS = ["create", "delete", "get", "list", "patch", "update", "watch"];
const BUDGETS = "x-pdb.form3.tech/v1alpha1";

/** Each API version's kinds, with their short names. */
const KINDS: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  v1: { Pod: "po", Namespace: "ns", Event: "ev", Node: "no" },
  "apps/v1": { StatefulSet: "sts", Deployment: "deploy" },
  [BUDGETS]: { XPodDisruptionBudget: "xpdb" },
};

interface Printable {
  readonly spec?: Readonly<Record<string, unknown>>;
  readonly status?: Readonly<Record<string, unknown>> & {
    readonly clusters?: readonly { readonly state?: string }[];
  };
}

const COLUMNS: Readonly<Record<string, Readonly<Record<string, (object: Printable) => unknown>>>> = {
  pods: { Status: ({ status }) => status?.phase, Node: ({ spec }) => spec?.nodeName ?? "<none>" },
  nodes: { Status: ({ spec }) => (spec?.unschedulable ? "Ready,SchedulingDisabled" : "Ready") },
  xpoddisruptionbudgets: {
    "Min available": ({ spec }) => spec?.minAvailable,
    "Max unavailable": ({ spec }) => spec?.maxUnavailable,
    Healthy: ({ status }) => status?.currentHealthy,
    Expected: ({ status }) => status?.expectedPods,
    Allowed: ({ status }) => status?.disruptionsAllowed,
    Status: ({ status }) => status?.clusters?.[0]?.state,
  },
};

const BUDGET_SCHEMA = crd.spec.versions[0].schema.openAPIV3Schema;

const pluralOf = (kind: string): string => `${kind.toLowerCase()}s`;

const isNamespaced = (kind: string): boolean => kind !== "Namespace" && kind !== "Node";
const rootOf = (groupVersion: string): string => `${groupVersion.includes("/") ? "apis" : "api"}/${groupVersion}`;

/** A drain that does not find this deletes pods instead. */
const EVICTIONS = {
  name: "pods/eviction",
  singularName: "",
  kind: "Eviction",
  group: "policy",
  version: "v1",
  namespaced: true,
  verbs: ["create"],
};

/** It has only the budget's schema. It tells `kubectl apply` that the server checks the fields, so that kubectl does not try to. */
function openApiDocument(groupVersion: string): object {
  const [version, group = ""] = groupVersion.split("/").reverse();
  const paths = Object.keys(KINDS[groupVersion] ?? {}).map((kind) => {
    const parameters = [{ name: "fieldValidation", in: "query", schema: { type: "string" } }];
    const patch = { parameters, "x-kubernetes-group-version-kind": { group, version, kind } };
    const scope = isNamespaced(kind) ? "namespaces/{namespace}/" : "";
    return [`/${rootOf(groupVersion)}/${scope}${pluralOf(kind)}/{name}`, { patch }];
  });
  return {
    openapi: "3.0.0",
    info: { title: "Kubernetes", version: "v1" },
    paths: Object.fromEntries(paths),
    components: { schemas: groupVersion === BUDGETS ? { XPodDisruptionBudget: BUDGET_SCHEMA } : {} },
  };
}

export function openApiAt(path: string): object | undefined {
  const roots = new Map(Object.keys(KINDS).map((groupVersion) => [rootOf(groupVersion), groupVersion]));
  if (path === "/openapi/v3") {
    return {
      paths: Object.fromEntries([...roots.keys()].map((root) => [root, { serverRelativeURL: `${path}/${root}` }])),
    };
  }
  const groupVersion = roots.get(path.replace("/openapi/v3/", ""));
  return groupVersion === undefined ? undefined : openApiDocument(groupVersion);
}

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
    ...{ namespaced: isNamespaced(kind), verbs: VERBS },
  }));
  return {
    kind: "APIResourceList",
    apiVersion: "v1",
    groupVersion,
    resources: groupVersion === "v1" ? [...resources, EVICTIONS] : resources,
  };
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
