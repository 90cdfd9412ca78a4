import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { OwnerRef } from "../budget/pod.js";
import { matches, type Selector } from "../budget/selector.js";
import type { LiveReads } from "../cache/live.js";
import type { Mirror } from "../cache/mirror.js";
import { keyOfOwner, OWNER_KINDS, type Owner, type OwnerKind, watchedKindOf } from "../cache/owner.js";

/** How long a live read of an owner, such as a custom resource's scale, is used again. */
const REUSE_MS = 5_000;

/** The lookups of one count. Each throws rather than guess. */
export interface OwnerSearch {
  /** The owner that stands for `ref`'s pods. Undefined if it is gone or being deleted. */
  resolve(ref: OwnerRef): Promise<Owner | undefined>;
  /** The owners, resolved likewise, whose pod template matches. */
  byTemplate(selector: Selector): Promise<Owner[]>;
  /** When the oldest view that was used was known to be current. */
  asOf(): number;
}

/** With `liveOnly`, it trusts no mirror and no earlier read. */
export type OwnerFinder = (namespace: string, deadline: Deadline, liveOnly?: boolean) => OwnerSearch;

export function createOwnerFinder(
  mirrors: Readonly<Record<OwnerKind, Mirror<Owner>>>,
  live: Pick<LiveReads, "owner" | "owners">,
  clock: Clock,
): OwnerFinder {
  /** The oldest first. */
  const recent = new Map<string, { readonly at: number; readonly owner: Owner | undefined }>();

  function forgetOld(): void {
    for (const [key, { at }] of recent) {
      if (clock.now() - at <= REUSE_MS) return;
      recent.delete(key);
    }
  }

  return (namespace, deadline, liveOnly = false) => {
    let asOf = clock.now();
    const listed = new Map<string, Owner>();

    function usable(kind: OwnerKind): Mirror<Owner> | undefined {
      if (liveOnly || !mirrors[kind].usable()) return undefined;
      asOf = Math.min(asOf, clock.now() - mirrors[kind].age());
      return mirrors[kind];
    }

    async function find(ref: OwnerRef): Promise<Owner | undefined> {
      const kind = watchedKindOf(ref);
      const known = listed.get(keyOfOwner(ref)) ?? (kind && usable(kind)?.get(namespace, ref.name));
      if (known?.uid === ref.uid) return known;
      // Missing from the cache does not mean gone: its watch may be behind that of the pods.
      const key = `${namespace}/${keyOfOwner(ref)}`;
      let read = recent.get(key);
      if (!read || liveOnly || clock.now() - read.at > REUSE_MS) {
        read = { at: clock.now(), owner: await live.owner(namespace, ref, deadline) };
        forgetOld();
        recent.delete(key);
        recent.set(key, read);
      }
      asOf = Math.min(asOf, read.at);
      return read.owner?.uid === ref.uid ? read.owner : undefined;
    }

    /** A ReplicaSet's controller stands for it if it has a scale, as a Deployment does. */
    async function topOf(owner: Owner | undefined): Promise<Owner | undefined> {
      if (!owner || owner.deleting) return undefined;
      if (!owner.controller) return owner;
      const controller = await find(owner.controller);
      if (!controller || controller.deleting) return undefined;
      return controller.scale === undefined ? owner : controller;
    }

    async function listLive(kind: OwnerKind, selector: Selector): Promise<Owner[]> {
      const owners = await live.owners(namespace, kind, deadline);
      for (const owner of owners) listed.set(keyOfOwner(owner), owner);
      return owners.filter(({ labels }) => labels && matches(selector, labels));
    }

    return {
      resolve: async (ref) => await topOf(await find(ref)),
      async byTemplate(selector) {
        const kinds = OWNER_KINDS.map((kind) => usable(kind)?.select(namespace, selector) ?? listLive(kind, selector));
        const tops = await Promise.all((await Promise.all(kinds)).flat().map(topOf));
        return tops.filter((owner) => owner !== undefined);
      },
      asOf: () => asOf,
    };
  };
}
