import type { Pod } from "../budget/pod.js";
import type { Scope } from "../budget/selector.js";
import type { Reservation } from "../leases/entries.js";
import type { Deadline } from "../time/deadline.js";
import { type Context, entryId } from "./context.js";

export async function reservationFor(
  { cache, chance }: Context,
  scope: Scope,
  { pod, collection, deadline }: { pod: Pod; collection: boolean; deadline: Deadline },
): Promise<Reservation> {
  // An unreadable owner fails the count that follows. Where none follows, expecting one more pod is the safe side.
  const alone = await cache.standsAlone(scope, pod, deadline).catch(() => true);
  return {
    id: entryId(chance),
    uid: pod.uid,
    pod: pod.name,
    ...(collection && { collection }),
    ...(alone && { labels: pod.labels }),
  };
}
