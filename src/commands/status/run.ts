import { type BudgetObject, parseBudget } from "../../core/budget/budget.js";
import { quoted } from "../../core/budget/text.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { follow } from "../../kube/watch/follow.js";
import { throttled } from "../../support/telemetry/log.js";
import { encode } from "../shared/encode.js";
import type { Parsed, Values } from "../shared/parse-flags.js";
import { explainMissingCrd, openSession } from "../shared/session.js";
import { factsOf, print, terminationSignal } from "../shared/terminal.js";
import type { STATUS_FLAGS } from "./flags.js";
import { statusTable } from "./table.js";

type StatusFlags = Values<typeof STATUS_FLAGS>;

const KIND = /^(xpdb|xpoddisruptionbudget)s?(\.x-pdb\.form3\.tech)?$/i;

function keyOf({ metadata }: BudgetObject): string {
  return `${metadata.namespace} ${metadata.name}`;
}

function tidy({ metadata, ...rest }: BudgetObject): object {
  const { managedFields: _, ...kept } = metadata as { managedFields?: unknown };
  return {
    apiVersion: RESOURCES.XPodDisruptionBudget.apiVersion,
    kind: "XPodDisruptionBudget",
    metadata: kept,
    ...rest,
  };
}

/** Prints the budgets that look different from when it last printed them, as `kubectl get --watch` does. */
function createPrinter(flags: StatusFlags): (objects: readonly BudgetObject[]) => void {
  let printed = new Map<string, string>();
  let lastHeader = "";
  return (unsorted) => {
    const objects = unsorted.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
    const isTable = flags.output === "" || flags.output === "wide";
    const options = {
      allNamespaces: flags["all-namespaces"],
      wide: flags.output === "wide",
      oneLine: flags["no-headers"],
    };
    const [header = "", ...rows] = isTable ? statusTable(objects.map(parseBudget), options) : [];
    const textOf = (object: BudgetObject, index: number): string => {
      if (flags.output === "name") return `xpoddisruptionbudget.x-pdb.form3.tech/${object.metadata.name}`;
      return rows[index] ?? (flags.output === "yaml" ? "---\n" : "") + encode(tidy(object), flags.output);
    };
    const texts = new Map(objects.map((object, index) => [keyOf(object), textOf(object, index)]));
    if (header !== lastHeader && objects.length > 0 && !flags["no-headers"]) print(header);
    if (objects.length > 0) lastHeader = header;
    for (const [key, text] of texts) if (factsOf(printed.get(key) ?? "") !== factsOf(text)) print(text);
    for (const key of printed.keys()) if (!texts.has(key)) console.error(`${key.replace(" ", "/")} was deleted`);
    printed = texts;
  };
}

export async function run({ flags, positionals }: Parsed<typeof STATUS_FLAGS>): Promise<number> {
  // kubectl's spellings: NAME, xpdb/NAME and xpdb NAME, with the resource's long names too.
  const words = positionals.length > 1 && KIND.test(positionals[0] ?? "") ? positionals.slice(1) : positionals;
  const names = words.map((word) => (KIND.test(word.split("/")[0] ?? "") ? word.replace(/^[^/]*\//, "") : word));
  const { api, namespace, timed } = openSession(flags);
  const path = pathOf(RESOURCES.XPodDisruptionBudget, flags["all-namespaces"] ? undefined : namespace);
  const labelSelector = flags.selector;
  const isWanted = ({ metadata }: BudgetObject): boolean => names.length === 0 || names.includes(metadata.name);
  const keep = (object: BudgetObject): BudgetObject => object;
  const all = await timed((deadline) => listAll(api, path, { labelSelector }, deadline, keep)).catch(explainMissingCrd);
  const objects = all.filter(isWanted);
  const missing = names.find((name) => !objects.some(({ metadata }) => metadata.name === name));
  if (missing !== undefined) throw new Error(`budget ${quoted(missing)} not found in namespace ${namespace}`);

  if (!flags.watch && (flags.output === "json" || flags.output === "yaml")) {
    const [only] = names.length === 1 ? objects : [];
    print(encode(only ? tidy(only) : { apiVersion: "v1", kind: "List", items: objects.map(tidy) }, flags.output));
    return 0;
  }
  const show = createPrinter(flags);
  show(objects);
  if (objects.length === 0)
    console.error(`No budgets found${flags["all-namespaces"] ? "" : ` in ${namespace} namespace`}.`);
  if (!flags.watch) return 0;

  let current = new Map<string, BudgetObject>();
  const refresh = (): void => show([...current.values()]);
  await follow({
    api,
    path,
    labelSelector,
    signal: terminationSignal(),
    onError: throttled(console.error),
    trim: (object: BudgetObject) => (isWanted(object) ? object : undefined),
    sink: {
      put: (object) => current.set(keyOf(object), object) && refresh(),
      remove: (_namespace, _name, last) => last && current.delete(keyOf(last)) && refresh(),
      reload() {
        const next = new Map<string, BudgetObject>();
        return {
          add: (object) => void next.set(keyOf(object), object),
          commit() {
            current = next;
            refresh();
          },
        };
      },
      prove: () => undefined,
    },
  });
  return 0;
}
