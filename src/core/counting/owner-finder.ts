import type { Clock } from "../../support/time/clock.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { OwnerRef } from "../budget/pod.js";
import { EVERYTHING, matches, type Selector } from "../budget/selector.js";
import type { LiveReads } from "../cache/live.js";
import type { Mirror } from "../cache/mirror.js";
import { keyOfOwner, OWNER_KINDS, type Owner, type OwnerKind, watchedKindOf } from "../cache/owner.js";

/** How long a live read of an owner, such as a custom resource's scale, is used again. */
const REUSE_MS = 5_000;
const MAX_DELETING = 10_000;

interface Read {
  readonly at: number;
  readonly owner: Owner | undefined;
}

/** The lookups of one count. Each throws rather than guess. */
export interface OwnerSearch {
  /** The owner that stands for `ref`'s pods. Undefined if it is gone or being deleted. */
  resolve(ref: OwnerRef): Promise<Owner | undefined>;
  /** Another owner that has the kind and the name of `ref`, resolved likewise. */
  successorOf(ref: OwnerRef): Promise<Owner | undefined>;
  /** The owners, resolved likewise, whose pod template matches. */
  byTemplate(selector: Selector): Promise<Owner[]>;
  /** The ReplicaSets that the owner stands for. */
  replicaSetsOf(owner: Owner | undefined): Promise<Owner[]>;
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
  const recent = new Map<string, Read>();
  /** Owners that were seen being deleted. That cannot be undone, so no later read need succeed to tell it. */
  const deleting = new Set<string>();

  async function readOwner(namespace: string, ref: OwnerRef, deadline: Deadline, liveOnly: boolean): Promise<Read> {
    const key = `${namespace}/${keyOfOwner(ref)}`;
    const earlier = deleting.has(key) ? { at: clock.now(), owner: undefined } : recent.get(key);
    if (earlier && !liveOnly && clock.now() - earlier.at <= REUSE_MS) return earlier;

    const read = { at: clock.now(), owner: await live.owner(namespace, ref, deadline) };
    if (deleting.size > MAX_DELETING) deleting.clear();
    if (read.owner?.uid === ref.uid && read.owner.deleting) deleting.add(key);
    else deleting.delete(key);
    for (const [old, { at }] of recent) {
      if (clock.now() - at <= REUSE_MS) break;
      recent.delete(old);
    }
    recent.delete(key);
    recent.set(key, read);
    return read;
  }

  return (namespace, deadline, liveOnly = false) => {
    let asOf = clock.now();
    /** All that this search has read live. */
    const listed = new Map<string, Owner>();
    const lists = new Map<OwnerKind, Promise<Owner[]>>();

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
      const read = await readOwner(namespace, ref, deadline, liveOnly);
      asOf = Math.min(asOf, read.at);
      if (read.owner?.uid !== ref.uid) return undefined;
      listed.set(keyOfOwner(ref), read.owner);
      return read.owner;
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
      const list = lists.get(kind) ?? live.owners(namespace, kind, deadline);
      lists.set(kind, list);
      const owners = await list;
      for (const owner of owners) listed.set(keyOfOwner(owner), owner);
      return owners.filter(({ labels }) => labels && matches(selector, labels));
    }

    return {
      resolve: async (ref) => await topOf(await find(ref)),
      async successorOf(ref) {
        const kind = watchedKindOf(ref);
        const cached = kind && usable(kind)?.get(namespace, ref.name);
        // An owner that we may not read comes back with the UID that we asked for.
        const owner = cached ?? (await readOwner(namespace, { ...ref, uid: "" }, deadline, liveOnly)).owner;
        return owner?.uid && owner.uid !== ref.uid ? await topOf(owner) : undefined;
      },
      async byTemplate(selector) {
        const kinds = OWNER_KINDS.map((kind) => usable(kind)?.select(namespace, selector) ?? listLive(kind, selector));
        const tops = await Promise.all((await Promise.all(kinds)).flat().map(topOf));
        return tops.filter((owner) => owner !== undefined);
      },
      async replicaSetsOf(owner) {
        if (owner?.scale === undefined || (watchedKindOf(owner) ?? "Deployment") !== "Deployment") return [];
        const cached =
          usable("ReplicaSet")?.withKey(namespace, owner.uid) ?? (await listLive("ReplicaSet", EVERYTHING));
        const all = new Map([...cached, ...listed.values()].map((set) => [set.uid, set]));
        return [...all.values()].filter(({ controller, deleting }) => controller?.uid === owner.uid && !deleting);
      },
      asOf: () => asOf,
    };
  };
}
