import { parseBudget } from "../../core/budget/budget.js";
import type { BudgetObject } from "../../core/budget/spec.js";
import { RESOURCES } from "../../kube/client/resources.js";
import { encode } from "../shared/encode.js";
import type { Values } from "../shared/parse-flags.js";
import { factsOf, print } from "../shared/terminal.js";
import type { STATUS_FLAGS } from "./flags.js";
import { statusTable } from "./table.js";

export type StatusFlags = Values<typeof STATUS_FLAGS>;

export function keyOf({ metadata }: BudgetObject): string {
  return `${metadata.namespace} ${metadata.name}`;
}

export function tidy({ metadata, ...rest }: BudgetObject): object {
  const { managedFields: _, ...kept } = metadata as { managedFields?: unknown };
  return {
    apiVersion: RESOURCES.XPodDisruptionBudget.apiVersion,
    kind: "XPodDisruptionBudget",
    metadata: kept,
    ...rest,
  };
}

/** Prints the budgets that look different from when it last printed them, as `kubectl get --watch` does. */
export class Printer {
  private readonly flags: StatusFlags;
  private printed = new Map<string, string>();
  private lastHeader = "";

  constructor(flags: StatusFlags) {
    this.flags = flags;
  }

  show(unsorted: readonly BudgetObject[]): void {
    const objects = unsorted.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
    const [header = "", ...rows] = this.tableOf(objects);
    if (objects.length > 0) this.showHeader(header);

    const texts = new Map(objects.map((object, index) => [keyOf(object), rows[index] ?? this.textOf(object)]));
    for (const [key, text] of texts) {
      if (factsOf(this.printed.get(key) ?? "") !== factsOf(text)) print(text);
    }
    for (const key of this.printed.keys()) {
      if (!texts.has(key)) console.error(`${key.replace(" ", "/")} was deleted`);
    }
    this.printed = texts;
  }

  private showHeader(header: string): void {
    if (header !== this.lastHeader && !this.flags["no-headers"]) print(header);
    this.lastHeader = header;
  }

  /** Empty unless the format is a table. */
  private tableOf(objects: readonly BudgetObject[]): string[] {
    const { output, "all-namespaces": allNamespaces, "no-headers": oneLine } = this.flags;
    if (output !== "" && output !== "wide") return [];
    return statusTable(objects.map(parseBudget), { allNamespaces, wide: output === "wide", oneLine });
  }

  private textOf(object: BudgetObject): string {
    const { output } = this.flags;
    if (output === "name") return `xpoddisruptionbudget.x-pdb.form3.tech/${object.metadata.name}`;
    return (output === "yaml" ? "---\n" : "") + encode(tidy(object), output);
  }
}
