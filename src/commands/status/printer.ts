import { RESOURCES } from "../../kube/client/resources.js";
import { type BudgetObject, parseBudget } from "../../kube/objects/budget.js";
import { encode } from "../shared/encode.js";
import type { Values } from "../shared/parse-flags.js";
import { factsOf, print, printError, timeOfDay } from "../shared/terminal.js";
import type { STATUS_FLAGS } from "./flags.js";
import { statusTable } from "./table.js";

export type StatusFlags = Values<typeof STATUS_FLAGS>;

export interface Found {
  readonly object: BudgetObject;
  /** Set if several clusters were asked. */
  readonly context?: string | undefined;
}

/** It sorts the copies of one budget together. */
export function keyOf({ object: { metadata }, context = "" }: Found): string {
  return `${metadata.namespace} ${metadata.name} ${context}`;
}

export function tidy({ object: { metadata, ...rest }, context }: Found): object {
  const { managedFields: _, ...kept } = metadata as { managedFields?: unknown };
  const { apiVersion } = RESOURCES.XPodDisruptionBudget;
  return { context, apiVersion, kind: "XPodDisruptionBudget", metadata: kept, ...rest };
}

/** Stands in a table for the time, which is no reason to print a budget again. */
const NO_TIME = "--:--:--";

/** Prints the budgets that look different from when it last printed them, as `kubectl get --watch` does. */
export class Printer {
  private readonly flags: StatusFlags;
  private printed = new Map<string, Found & { readonly text: string }>();
  private lastHeader = "";

  constructor(flags: StatusFlags) {
    this.flags = flags;
  }

  show(unsorted: readonly Found[]): void {
    const all = unsorted.toSorted((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
    const [header = "", ...rows] = this.tableOf(all);
    if (all.length > 0) this.showHeader(header);

    const current = new Map(
      all.map((found, index) => [keyOf(found), { ...found, text: rows[index] ?? this.textOf(found) }]),
    );
    for (const [key, { text }] of current) {
      if (factsOf(this.printed.get(key)?.text ?? "") === factsOf(text)) continue;
      print(rows.length > 0 ? text.replace(NO_TIME, timeOfDay()) : text);
    }
    for (const [key, { object, context }] of this.printed) {
      const { namespace, name } = object.metadata;
      if (!current.has(key))
        printError(`${timeOfDay()}   ${namespace}/${name} was deleted${context ? ` in ${context}` : ""}`);
    }
    this.printed = current;
  }

  private showHeader(header: string): void {
    if (header !== this.lastHeader && !this.flags["no-headers"]) print(header);
    this.lastHeader = header;
  }

  /** Empty unless the format is a table. */
  private tableOf(all: readonly Found[]): string[] {
    const { output, watch, "all-namespaces": allNamespaces, "no-headers": oneLine } = this.flags;
    if (output !== "" && output !== "wide") return [];
    const budgets = all.map(({ object, context }) => ({ ...parseBudget(object), context }));
    return statusTable(budgets, { allNamespaces, wide: output === "wide", oneLine, time: watch ? NO_TIME : undefined });
  }

  private textOf(found: Found): string {
    const { output } = this.flags;
    if (output !== "name") return (output === "yaml" ? "---\n" : "") + encode(tidy(found), output);
    return [found.context, `xpoddisruptionbudget.x-pdb.form3.tech/${found.object.metadata.name}`]
      .filter(Boolean)
      .join(" ");
  }
}
