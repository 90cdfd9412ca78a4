import type { Deadline } from "../../support/time/deadline.js";
import type { Query } from "../budget/counts.js";
import { keysOf, wholeSelector } from "../budget/group.js";
import { agreeOn } from "../budget/labels.js";
import type { OwnerRef, Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { matches } from "../budget/selector.js";
import type { LiveReads } from "../cache/live.js";
import type { Mirror } from "../cache/mirror.js";
import { keyOfOwner } from "../cache/owner.js";

/** The pods behind one count. The listed ones are read once, so that none can go after the records have been read. */
export interface PodView {
  /** At least the pods that the selector takes. */
  readonly listed: readonly Pod[];
  /** The listed pods that the cache does not show as they are. They have a place, and make no room. */
  readonly unconfirmed?: readonly Pod[];
  /** A controller's pods that are not listed. A pod that this leaves out only looks lost. */
  othersOf(controller: OwnerRef): readonly Pod[];
}

/** `subjects` were read more recently than the mirror, and take the place of what it has under their names. */
export async function viewPods(
  { mirror, live }: { readonly mirror: Mirror<Pod>; readonly live: Pick<LiveReads, "pods"> },
  query: Query,
  subjects: readonly Pod[],
  deadline: Deadline,
): Promise<PodView> {
  const { namespace, selector } = query;
  const isCached = mirror.usable();
  if (!isCached) reach("pods are counted live");
  const found = isCached
    ? mirror.select(namespace, selector)
    : await live.pods({ namespace, selector: wholeSelector(query) }, deadline);

  const keys = keysOf(query);
  const unconfirmed = subjects.filter(
    (subject) => !found.some(({ uid, labels }) => uid === subject.uid && agreeOn(keys, labels, subject.labels)),
  );
  const isCurrent = (pod: Pod): boolean => !unconfirmed.some(({ name }) => name === pod.name);
  const isOther = (pod: Pod, controller: OwnerRef): boolean =>
    !matches(selector, pod.labels) && isCurrent(pod) && keyOfOwner(pod.owner ?? controller) === keyOfOwner(controller);
  return {
    listed: unconfirmed.length > 0 ? [...found.filter(isCurrent), ...unconfirmed] : found,
    unconfirmed,
    othersOf: (controller) =>
      isCached ? mirror.withKey(namespace, controller.uid).filter((pod) => isOther(pod, controller)) : [],
  };
}
