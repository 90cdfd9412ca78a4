import { isNewer } from "../../core/cache/store.js";
import { messageOf, pauseAfter } from "../../support/errors.js";
import { sleep } from "../../support/time/clock.js";
import { within } from "../../support/time/deadline.js";
import { systemClock } from "../../support/time/system-clock.js";
import { type Api, ApiError, hasStatus } from "../client/api.js";
import type { Page } from "../client/list.js";
import { withQuery } from "../client/resources.js";
import { COMPARABLE_KIND, type Cursor, type Source, type Versioned } from "./cursor.js";

const LIST_MS = 2_000;
/** Time for the standing watch to deliver what is on its way. On a busy kind that passes the list's version. */
const CATCH_UP_MS = 100;
/** The shortest watch that gets a bookmark. The API server sends it 2 s before the end, give or take a second. */
const WATCH_SECONDS = 3;
/**
 * How long a proof may take: a list alone, or a list and a bookmark. The API server looks for bookmarks that are
 * due only every 1 to 1.25 s, so the bookmark alone can take 2.25 s.
 */
const LEAD_MS = { small: 800, large: 3_000 };

export interface FreshnessOptions {
  /** A cheap list of the same kind, for when it is large. Only its resourceVersion is used. */
  readonly path: string;
  /** The sink is proven often enough to stay younger than this. */
  readonly maxAgeMs: number;
}

/** When the next proof begins depends on how it is made, so both are settled together. */
export interface CheckPlan {
  readonly dueAt: number;
  /** It lists the whole kind, and compares. */
  readonly comparesAll: boolean;
}

export interface FreshnessCheck {
  plan(): CheckPlan;
  /** Resolves to what kept it from listing, if anything did. */
  run(plan: CheckPlan, signal: AbortSignal): Promise<string | undefined>;
}

/**
 * A quiet watch looks just like a dead one, so this takes a consistent list's resourceVersion: once the cursor
 * reaches that, everything from before the list began has been applied. A small kind gets there by comparing
 * the list, and a busy one by its next change. Any other needs a short watch, for its bookmark.
 *
 * A quiet kind's bookmark moves only on the API server that served the list. So that watch follows the
 * list on the same connection, which a TCP load balancer cannot send elsewhere.
 */
export function createFreshnessCheck(
  pinned: Api,
  cursor: Cursor,
  { path, labelSelector, sink }: Omit<Source<never, never>, "trim">,
  freshness: FreshnessOptions,
): FreshnessCheck {
  let freshAt = cursor.listedAt;

  async function list(comparesAll: boolean, signal: AbortSignal): Promise<Page<Versioned>> {
    const from = cursor.position();
    const url = comparesAll
      ? withQuery(path, { labelSelector, limit: String(COMPARABLE_KIND) })
      : withQuery(freshness.path, { limit: "1" });
    const page = await within(systemClock, LIST_MS, signal, (time) => pinned.listMetadata<Page<Versioned>>(url, time));
    if (isNewer(from, page.metadata.resourceVersion))
      throw new ApiError(410, "the API server has gone back to an earlier state");
    return page;
  }

  return {
    plan() {
      const comparesAll = cursor.isSmall();
      return { comparesAll, dueAt: freshAt + freshness.maxAgeMs - (comparesAll ? LEAD_MS.small : LEAD_MS.large) };
    },
    async run({ comparesAll }, signal) {
      const at = systemClock.now();
      const page = await list(comparesAll, signal).catch((error) => {
        if (hasStatus(error, 410) || pauseAfter(error, 0) > 0) throw error;
        return messageOf(error);
      });
      function isReached(): boolean {
        if (typeof page === "string") return false;
        if (comparesAll) cursor.skipToIfEqual(page);
        if (isNewer(page.metadata.resourceVersion, cursor.position())) return false;
        freshAt = at;
        sink.markFresh(at);
        return true;
      }
      if (isReached() || (await sleep(systemClock, CATCH_UP_MS, signal).then(isReached))) return undefined;
      // Even with no list, a watch that runs its course shows that the sink is good enough for display.
      await cursor.watch(pinned, WATCH_SECONDS, signal, isReached).done;
      sink.noteWatching?.();
      isReached();
      return typeof page === "string" ? page : undefined;
    },
  };
}
