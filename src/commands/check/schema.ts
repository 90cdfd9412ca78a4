// The CRD's schema, and the same as plain JSON Schema.
import crd from "../../../deploy/chart/crds/xpoddisruptionbudgets.yaml";
import { DNS_LABEL, DNS_NAME_PATTERN, MAX_DNS_NAME_LENGTH } from "../shared/dns-name.js";

export interface Schema {
  readonly type?: string;
  readonly format?: string;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly additionalProperties?: Schema | boolean;
  readonly items?: Schema;
  readonly "x-kubernetes-list-type"?: string;
  readonly "x-kubernetes-validations"?: readonly { readonly rule: string; readonly message: string }[];
  readonly [keyword: string]: unknown;
}

export const { group: GROUP } = crd.spec;
export const { kind: KIND } = crd.spec.names;
export const API_VERSION = `${GROUP}/${crd.spec.versions[0].name}`;
export const CRD_SCHEMA = crd.spec.versions[0].schema.openAPIV3Schema as Schema;

const STRINGS: Schema = { type: "object", additionalProperties: { type: "string" } };
/** Set by the API server, and so found in a budget that was saved from a cluster. */
const ASSIGNED = [
  "uid",
  "resourceVersion",
  "generation",
  "creationTimestamp",
  "deletionTimestamp",
  "deletionGracePeriodSeconds",
  "managedFields",
  "selfLink",
];

/** A CRD leaves this part to the API server, which has the same rules for every kind. */
const METADATA: Schema = {
  type: "object",
  required: ["name"],
  additionalProperties: false,
  properties: {
    name: { type: "string", maxLength: MAX_DNS_NAME_LENGTH, pattern: DNS_NAME_PATTERN },
    generateName: { type: "string" },
    namespace: { type: "string", maxLength: 63, pattern: `^(${DNS_LABEL})?$` },
    labels: STRINGS,
    annotations: STRINGS,
    ownerReferences: { type: "array" },
    finalizers: { type: "array" },
    ...Object.fromEntries(ASSIGNED.map((name) => [name, {}])),
  },
};

function toJsonSchema(schema: Schema): Schema {
  const { properties, items, format, anyOf, ...rest } = schema;
  const plain = Object.entries(rest).filter(([keyword]) => !keyword.startsWith("x-kubernetes-"));
  const fields = properties && Object.entries(properties).map(([name, field]) => [name, toJsonSchema(field)]);
  return {
    ...Object.fromEntries(plain),
    ...(anyOf ? { type: (anyOf as Schema[]).map(({ type }) => type) } : {}),
    ...(format === "int32" && { maximum: 2 ** 31 - 1 }),
    ...(schema["x-kubernetes-list-type"] === "set" && { uniqueItems: true }),
    ...(items && { items: toJsonSchema(items) }),
    ...(fields && { properties: Object.fromEntries(fields), additionalProperties: false }),
  } as Schema;
}

/** Unknown fields are errors, as they are for `kubectl apply`. JSON Schema cannot hold the CRD's CEL rules. */
export function budgetJsonSchema(): Schema {
  const converted = toJsonSchema(CRD_SCHEMA);
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title: KIND,
    ...converted,
    required: ["apiVersion", "kind", "metadata"],
    properties: {
      ...converted.properties,
      apiVersion: { enum: [API_VERSION] },
      kind: { enum: [KIND] },
      metadata: METADATA,
      status: { type: "object", description: "The guard writes it, and the API server ignores it in a manifest." },
    },
  };
}

export function mentionsBudgets(text: string): boolean {
  return text.includes(GROUP) || text.includes(KIND);
}
