import type { BudgetObject } from "../../core/budget/spec.js";
import { quoted } from "../../core/budget/text.js";
import type { Sink } from "../../core/cache/mirror.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { follow } from "../../kube/watch/follow.js";
import { throttled } from "../../support/telemetry/log.js";
import { namesIn } from "../shared/budget-names.js";
import { encode } from "../shared/encode.js";
import type { Parsed } from "../shared/parse-flags.js";
import { explainMissingCrd, openSession } from "../shared/session.js";
import { print, terminationSignal } from "../shared/terminal.js";
import type { STATUS_FLAGS } from "./flags.js";
import { keyOf, Printer, tidy } from "./printer.js";

function printingSink(printer: Printer): Sink<BudgetObject> {
  let current = new Map<string, BudgetObject>();
  const refresh = (): void => printer.show([...current.values()]);
  return {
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
  };
}

export async function run({ flags, positionals }: Parsed<typeof STATUS_FLAGS>): Promise<number> {
  const names = namesIn(positionals);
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
  const printer = new Printer(flags);
  printer.show(objects);
  if (objects.length === 0)
    console.error(`No budgets found${flags["all-namespaces"] ? "" : ` in ${namespace} namespace`}.`);
  if (!flags.watch) return 0;

  await follow({
    api,
    path,
    labelSelector,
    signal: terminationSignal(),
    onError: throttled(console.error),
    trim: (object: BudgetObject) => (isWanted(object) ? object : undefined),
    sink: printingSink(printer),
  });
  return 0;
}
