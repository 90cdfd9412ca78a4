import type { OwnerRef } from "../budget/pod.js";
import { matches, type Scope } from "../budget/selector.js";
import type { Clock } from "../time/clock.js";
import type { Deadline } from "../time/deadline.js";
import type { LiveReads } from "./live.js";
import type { Mirror } from "./mirror.js";
import { OWNER_KINDS, type Owner, type OwnerKind, watchedKindOf } from "./owner.js";

/** How long a live read of an owner, such as a custom resource's scale, is used again. */
const REUSE_MS = 5_000;

/** The lookups of one count. */
export interface OwnerSearch {
  /** The owner whose scale stands for `ref`'s pods. Undefined if it is gone or being deleted. */
  resolve(ref: OwnerRef): Promise<Owner | undefined>;
  /** The owners, resolved likewise, whose pod template matches. */
  byTemplate(): Promise<Owner[]>;
  /** When the oldest view that was used was known to be current. */
  asOf(): number;
}

export type OwnerFinder = (scope: Scope, deadline: Deadline) => OwnerSearch;

export function createOwnerFinder(
  mirrors: Readonly<Record<OwnerKind, Mirror<Owner>>>,
  live: LiveReads,
  clock: Clock,
): OwnerFinder {
  const recent = new Map<string, { readonly at: number; readonly owner: Owner | undefined }>();

  function forgetOld(): void {
    for (const [uid, { at }] of recent) {
      if (clock.now() - at <= REUSE_MS) return;
      recent.delete(uid);
    }
  }

  return ({ namespace, selector }, deadline) => {
    let asOf = clock.now();
    const listed = new Map<string, Owner>();

    function usable(kind: OwnerKind): Mirror<Owner> | undefined {
      if (!mirrors[kind].usable()) return undefined;
      asOf = Math.min(asOf, clock.now() - mirrors[kind].age());
      return mirrors[kind];
    }

    async function find(ref: OwnerRef): Promise<Owner | undefined> {
      const kind = watchedKindOf(ref);
      const known = listed.get(ref.uid) ?? (kind && usable(kind)?.get(namespace, ref.name));
      if (known?.uid === ref.uid) return known;
      // Missing from the cache does not mean gone: its watch may be behind that of the pods.
      let read = recent.get(ref.uid);
      if (!read || clock.now() - read.at > REUSE_MS) {
        read = { at: clock.now(), owner: await live.owner(namespace, ref, deadline) };
        forgetOld();
        recent.delete(ref.uid);
        recent.set(ref.uid, read);
      }
      asOf = Math.min(asOf, read.at);
      return read.owner?.uid === ref.uid ? read.owner : undefined;
    }

    async function topOf(owner: Owner | undefined): Promise<Owner | undefined> {
      const top = owner?.deployment && !owner.deleting ? await find(owner.deployment) : owner;
      return top?.deleting ? undefined : top;
    }

    async function listLive(kind: OwnerKind): Promise<Owner[]> {
      const owners = await live.owners(namespace, kind, deadline);
      for (const owner of owners) listed.set(owner.uid, owner);
      return owners.filter(({ labels }) => labels && matches(selector, labels));
    }

    return {
      resolve: async (ref) => await topOf(await find(ref)),
      async byTemplate() {
        const kinds = OWNER_KINDS.map((kind) => usable(kind)?.select(namespace, selector) ?? listLive(kind));
        const tops = await Promise.all((await Promise.all(kinds)).flat().map(topOf));
        return tops.filter((owner) => owner !== undefined);
      },
      asOf: () => asOf,
    };
  };
}
