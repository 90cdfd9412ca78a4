// All that the files have beside a budget, kept so that each budget looks only at what concerns it.

import { LabelIndex } from "../../core/cache/label-index.js";
import { INDEX_KEYS } from "../../core/members/workload.js";
import type { Budget } from "../../core/model/budget.js";
import { matches, withoutKeys } from "../../core/model/selector.js";
import type { Manifest } from "./manifests.js";
import { isRecord } from "./problem.js";
import { mayMakeOtherPods, postgresOf, type Workload, workloadOf } from "./workloads.js";

/** A warning names at most this many workloads, and compares a budget with this many of its copies. */
const MAX_NAMED = 5;
const MAX_COPIES = 3;

export interface FiledBudget {
  readonly budget: Budget;
  /** Its file and line. */
  readonly place: string;
}

/** What the files tell of the pods that a budget selects. */
export interface SelectedPods {
  readonly count: number;
  /** The files describe all the pods of its namespace, and it selects none of them. */
  readonly areNone: boolean;
  readonly recreated: readonly Workload[];
  readonly overridden: readonly Workload[];
  readonly hasCloudNativePg: boolean;
}

const mayBeSame = (a: string, b: string): boolean => a === b || a === "" || b === "";
const keyOf = ({ budget }: FiledBudget): string => `${budget.namespace}/${budget.name}`;

export class Surroundings {
  private readonly workloads = new LabelIndex<{ name: string; labels: Workload["labels"]; workload: Workload }>();
  private readonly postgres: readonly Pick<Workload, "namespace" | "labels">[];
  private readonly copies: ReadonlyMap<string, readonly FiledBudget[]>;
  /** By a namespace that has budgets: the other namespaces that those list. */
  private readonly consents = new Map<string, Set<string>>();
  private readonly namespacesWithPods = new Set<string>();
  /** Those of the Namespace objects. */
  private readonly namespaces = new Set<unknown>();
  /** Whether there may be pods that none of the workloads tells of. */
  private mayHaveOtherPods = false;

  constructor(manifests: readonly Manifest[], budgets: readonly FiledBudget[]) {
    for (const [index, manifest] of manifests.entries()) this.add(manifest, index);
    this.postgres = manifests.flatMap((manifest) => postgresOf(manifest) ?? []);
    this.copies = Map.groupBy(budgets, keyOf);
    for (const { budget } of budgets) {
      const listed = this.consents.getOrInsert(budget.namespace, new Set());
      for (const name of budget.namespaces) listed.add(name);
    }
  }

  private add(manifest: Manifest, index: number): void {
    const { kind, metadata } = manifest.object;
    if (typeof kind !== "string" || manifest.isMeantAsBudget) return;
    if (kind === "Namespace" && isRecord(metadata)) this.namespaces.add(metadata.name);
    const workload = workloadOf(manifest);
    if (workload) {
      // Workloads of one name may stand in several files, and the index keeps one entry for each name.
      this.workloads.put({ name: String(index), labels: workload.labels, workload });
      this.namespacesWithPods.add(workload.namespace);
    } else this.mayHaveOtherPods ||= mayMakeOtherPods(manifest);
  }

  podsOf({ namespace, selector }: Budget): SelectedPods {
    // A StatefulSet adds these labels itself.
    const matching = this.workloads.select(withoutKeys(selector, INDEX_KEYS));
    const selected = matching.map(({ workload }) => workload).filter((each) => mayBeSame(each.namespace, namespace));
    const { namespacesWithPods: withPods } = this;
    const hasNeighbours = namespace === "" ? withPods.size > 0 : withPods.has(namespace) || withPods.has("");
    return {
      count: selected.reduce((sum, { scale }) => sum + scale, 0),
      areNone: hasNeighbours && selected.length === 0 && !this.mayHaveOtherPods,
      // If any of them has more pods than the budget has room for, the largest has.
      recreated: selected
        .filter(({ recreates }) => recreates)
        .sort((a, b) => b.scale - a.scale)
        .slice(0, MAX_NAMED),
      overridden: selected.filter(({ isOverridden }) => isOverridden).slice(0, MAX_NAMED),
      hasCloudNativePg: this.postgres.some(
        (each) => mayBeSame(each.namespace, namespace) && matches(selector, each.labels),
      ),
    };
  }

  /** The first few earlier budgets of its name, which stand for the other clusters' copies. */
  copiesBefore(filed: FiledBudget): FiledBudget[] {
    const first = this.copies.get(keyOf(filed))?.slice(0, MAX_COPIES) ?? [];
    return first.includes(filed) ? first.slice(0, first.indexOf(filed)) : first;
  }

  /** Whether the files describe that namespace, and none of its budgets lists the asking one. */
  withholdsConsent(namespace: string, asking: string): boolean {
    const isDescribed = [this.namespaces, this.namespacesWithPods, this.consents].some((known) => known.has(namespace));
    // A budget with no namespace may be applied in any.
    return isDescribed && !this.consents.has("") && !this.consents.get(namespace)?.has(asking);
  }
}
