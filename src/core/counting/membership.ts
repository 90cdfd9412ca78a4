import type { Group } from "../budget/group.js";
import { isFinished, type OwnerRef, type Pod, standsAlone } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { type LabelSelector, matches, type Selector } from "../budget/selector.js";
import { keyOfOwner } from "../cache/owner.js";
import { isAbandoned, type OwnedPods, type Workloads } from "./workloads.js";

export interface Member {
  readonly name: string;
  readonly uid: string;
}

export interface RememberedOwner {
  readonly ref: OwnerRef;
  /** Kept only if the owner has no scale. Each stays expected until a newer pod takes its place. */
  readonly members?: readonly Member[];
  /** The UIDs of pods that still exist and are members no more, so that they are not taken for newcomers. */
  readonly retired?: readonly string[];
}

/** What one selector's pods have shown of their owners, and the pods themselves cannot show once they are gone. */
export interface Membership {
  readonly namespace: string;
  readonly selector: LabelSelector;
  readonly group?: (Omit<Group, "parent"> & { readonly parent: LabelSelector }) | undefined;
  readonly owners: readonly RememberedOwner[];
  /** Set if it is kept for peers alone. It rises while they keep asking. */
  readonly renewals?: number | undefined;
}

/** How a member is named in the command that forgets it. A later pod of the same name is another member. */
export function tokenOf({ name, uid }: Member): string {
  return `${name}.${uid.slice(0, 8)}`;
}

export function isMissing(pod: Pod | undefined): boolean {
  return pod === undefined || isFinished(pod);
}

/** Each pod that we have not seen before takes the place of a member that is missing or terminating, or else adds one. */
function withNewcomers(entry: RememberedOwner, pods: readonly Pod[], everyUid: ReadonlySet<string>): RememberedOwner {
  const byUid = new Map(pods.map((pod) => [pod.uid, pod]));
  const retired = (entry.retired ?? []).filter((uid) => byUid.has(uid));
  // A member that lives on under another owner, or under none, is counted there.
  const members = (entry.members ?? []).filter(({ uid }) => byUid.has(uid) || !everyUid.has(uid));
  const known = new Set([...retired, ...members.map(({ uid }) => uid)]);
  const newcomers = pods.filter(({ uid, phase }) => !known.has(uid) && phase !== "Succeeded");
  const vacant = [
    ...members.filter(({ uid }) => isMissing(byUid.get(uid))),
    ...members.filter(({ uid }) => !isMissing(byUid.get(uid)) && byUid.get(uid)?.terminating),
  ];
  const names = new Set(newcomers.map(({ name }) => name));
  const sameNameFirst = vacant.toSorted((a, b) => Number(names.has(b.name)) - Number(names.has(a.name)));
  const replaced = new Set(sameNameFirst.slice(0, newcomers.length));
  retired.push(...[...replaced].flatMap(({ uid }) => (byUid.has(uid) ? uid : [])));
  return {
    ref: entry.ref,
    members: [
      ...members.filter((member) => !replaced.has(member)),
      ...newcomers.map(({ name, uid }) => ({ name, uid })),
    ],
    ...(retired.length > 0 && { retired }),
  };
}

/** What must be stored of a workload: nothing if the pods stand for themselves, or a pod template leads to their owner. */
export function whatToRemember({ owner, pods }: OwnedPods, selector: Selector): "nothing" | "owner" | "members" {
  if (!owner || (pods[0] && standsAlone(pods[0]))) return "nothing";
  if (owner.scale === undefined) return "members";
  return owner.labels && matches(selector, owner.labels) ? "nothing" : "owner";
}

/**
 * Adds what the pods show now to what was stored. It drops only an owner that is known to be gone, so the
 * result never expects fewer pods because of a read that failed or a pod that died.
 */
export function reconcile(
  stored: readonly RememberedOwner[],
  { bare, owned }: Workloads,
  selector: Selector,
): RememberedOwner[] {
  const before = new Map(stored.map((entry) => [keyOfOwner(entry.ref), entry]));
  let everyUid: Set<string> | undefined;
  return owned.flatMap((workload): RememberedOwner | [] => {
    const entry = before.get(keyOfOwner(workload.ref));
    if (!workload.owner) return (!isAbandoned(workload) && entry) || [];
    const { apiVersion, kind, name, uid } = workload.ref;
    const ref = entry?.ref ?? { apiVersion, kind, name, uid };
    const needed = whatToRemember(workload, selector);
    if (needed !== "members") return needed === "owner" ? { ref } : [];
    everyUid ??= new Set([...bare, ...owned.flatMap(({ pods }) => pods)].map((pod) => pod.uid));
    const next = withNewcomers(entry ?? { ref }, workload.pods, everyUid);
    return next.members?.length || next.retired ? next : [];
  });
}

/** Takes members out. One whose pod still exists is retired. */
export function withoutMembers(
  entry: RememberedOwner,
  pods: readonly Pod[],
  goes: (member: Member) => boolean,
): RememberedOwner[] {
  const leaving = new Set(entry.members?.filter(goes).map(({ uid }) => uid));
  if (leaving.size === 0) return [entry];
  reach("a member is forgotten");
  const members = entry.members?.filter(({ uid }) => !leaving.has(uid)) ?? [];
  const retired = [...(entry.retired ?? []), ...pods.flatMap(({ uid }) => (leaving.has(uid) ? uid : []))];
  return members.length + retired.length > 0
    ? [{ ref: entry.ref, members, ...(retired.length > 0 && { retired }) }]
    : [];
}
