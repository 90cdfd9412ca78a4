import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import { ExpiringMap } from "../../support/time/expiring-map.js";
import { keyOfCount, type Query } from "../budget/counts.js";
import { isSamePod, type Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { matches } from "../budget/selector.js";
import type { Mirror } from "../cache/mirror.js";
import type { Counter, CountInput, Selection } from "./counter.js";
import type { Inputs, InputTracker } from "./inputs.js";

/** Longer than most clients wait between two tries. */
const KEEP_MS = 30_000;
/** A selection takes more memory than its pods do. */
const MAX_KEPT = 32;

export interface RecentSelectionsOptions {
  readonly counter: Pick<Counter, "select">;
  readonly inputs: InputTracker;
  readonly pods: Pick<Mirror<Pod>, "get">;
  /** The age of the oldest mirror that counts rest on. */
  readonly cacheAge: () => number;
  readonly clock: Clock;
}

/**
 * Spares a verdict a count that would come out as the last one did, as most do in a cluster that is only asked.
 *
 * While a namespace has no reservations, a count that has a basis follows from the mirrors alone. So if they are
 * all still usable and hold the very same objects, it is the count that we would make now, and is as old as they are.
 */
export class RecentSelections {
  private readonly options: RecentSelectionsOptions;
  private readonly kept: ExpiringMap<{ readonly selection: Selection; readonly inputs: Inputs }>;

  constructor(options: RecentSelectionsOptions) {
    this.options = options;
    this.kept = new ExpiringMap(options.clock, KEEP_MS, MAX_KEPT);
  }

  async select(query: Query, input: CountInput, deadline: Deadline): Promise<Selection> {
    const { counter, inputs: tracker, cacheAge, clock } = this.options;
    const count = (): Promise<Selection> => counter.select(query, input, deadline);
    if (!this.addsNothingToMirrors(query, input)) return await count();

    const key = `${keyOfCount(query)} ${query.cluster}`;
    const earlier = this.kept.get(key);
    const asOf = clock.now() - cacheAge();
    const confirmed = earlier && (await tracker.confirm(query, earlier.inputs, input.reservations, deadline));
    if (earlier && confirmed) {
      reach("a verdict uses a count again");
      this.kept.set(key, { ...earlier, inputs: confirmed });
      return { ...earlier.selection, action: query.action, ageMs: clock.now() - asOf };
    }

    // The mirror may have moved on from the subjects while we waited.
    if (!this.addsNothingToMirrors(query, input)) return await count();
    const { selection, inputs } = await tracker.track(query, input.reservations, count);
    // The nodes and the owners that no mirror holds have ages of their own.
    if (inputs?.basis.unwatchedOwners.length === 0 && inputs.basis.nodeRevision === undefined)
      this.kept.set(key, { selection, inputs });
    return selection;
  }

  private addsNothingToMirrors({ selector }: Query, { reservations: { reservations }, subjects }: CountInput): boolean {
    const isAsCached = (pod: Pod): boolean =>
      matches(selector, pod.labels) && isSamePod(pod, this.options.pods.get(pod.namespace, pod.name));
    return reservations.length === 0 && subjects.every(isAsCached);
  }
}
