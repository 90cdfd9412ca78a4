// What is stored of members. The names of these fields are those of format 1, and cannot change.

import type { Stored } from "../cache/store.js";
import { budgetSelector, type Group, type Scope } from "../model/group.js";
import { keyOfOwner, nameOfOwner } from "../model/owner.js";
import type { OwnerRef } from "../model/pod.js";
import type { CountQuery } from "../model/query.js";
import { digestOf, digestOfText, type LabelSelector, type Labels, matches, type Selector } from "../model/selector.js";

/** One pod that should exist. It keeps the name and the labels of the last pod that filled it. */
export interface Member {
  readonly name: string;
  readonly uid: string;
  readonly labels: Labels;
  /** Its pod's own labels, while those lack one that the member still has. The member then counts under both. */
  readonly ownLabels?: Labels | undefined;
  /** Its ReplicaSet's UID, or its name in a StatefulSet. */
  readonly pool?: string | undefined;
  /** Where its pod is or last was, by topology key. */
  readonly domains?: Labels | undefined;
  /** Where the pod before was, until this one has been Ready. */
  readonly formerDomains?: Labels | undefined;
  /** No Ready pod has filled it, so it is a member only within the scale. */
  readonly neverReady?: boolean | undefined;
  /** The requesters that have forgotten it, while another still expects it. */
  readonly forgottenBy?: readonly string[] | undefined;
  /** Its owner, which we may not read, has gone. */
  readonly isAbandoned?: boolean | undefined;
}

/** What a budget, in any cluster, needs of a record. It is stored because a peer may only ever ask one replica. */
export interface Requester {
  readonly keys: readonly string[];
  readonly forgetSeconds?: number | undefined;
  /** The budget is not enforced. */
  readonly isIdle?: boolean | undefined;
  readonly needsDomains?: boolean | undefined;
}

export interface OwnerRecord {
  readonly namespace: string;
  readonly ref: OwnerRef;
  /** It is for those of the owner's pods that its scale does not count. */
  readonly isBesideScale?: boolean | undefined;
  /** It is for `deletedOwnerPolicy: Hold`, and so lasts from one owner of its name to the next. */
  readonly isHeld?: boolean | undefined;
  readonly members: readonly Member[];
  /** By `idOfRequester`. */
  readonly askers: Readonly<Record<string, Requester>>;
  /** For a DaemonSet: how many members it has had since someone last changed where it runs. */
  readonly peak?: { readonly places: number; readonly placement?: string | undefined } | undefined;
  /** Set if it is kept for peers alone. It rises while they keep asking. */
  readonly renewals?: number | undefined;
}

export interface SelectorEntry {
  readonly ref: OwnerRef;
  /** Absent for an owner whose whole scale is expected. */
  readonly members?: readonly Pick<Member, "name" | "uid">[] | undefined;
  /** The UIDs of pods that still exist and are members no more, so that they are not taken for newcomers. */
  readonly retired?: readonly string[] | undefined;
}

/** What release 0.2.0 stored for each selector or group. We import it, and then delete it. */
export interface SelectorRecord {
  readonly namespace: string;
  readonly selector: LabelSelector;
  readonly group?: (Omit<Group, "parent"> & { readonly parent: LabelSelector }) | undefined;
  readonly owners: readonly SelectorEntry[];
  /** Release 0.3.0 wrote it beside its owner records, which say the same. */
  readonly isCopy?: boolean | undefined;
}

export type MemberRecord = OwnerRecord | SelectorRecord;
export type StoredMembers = Stored<MemberRecord | undefined>;

/** A write that is due. Without a value, it deletes. */
export interface RecordChange {
  readonly name: string;
  readonly previous: StoredMembers | undefined;
  readonly value: OwnerRecord | undefined;
}

export function isOwnerRecord(value: MemberRecord | undefined): value is OwnerRecord {
  return value !== undefined && "ref" in value;
}

export function isOwnerRecordName(name: string): boolean {
  return name.startsWith("xpdb-owner-");
}

export function isUnder(selector: Selector, { labels, ownLabels }: Member): boolean {
  return matches(selector, labels) || (ownLabels !== undefined && matches(selector, ownLabels));
}

export function idOfRequester(query: CountQuery): string {
  const { cluster, requesterNamespace, name } = query;
  if (!name) return digestOf(budgetSelector(query));
  return requesterNamespace ? `${cluster}/${requesterNamespace}/${name}` : `${cluster}/${name}`;
}

/** Names a workload within its namespace. Under `deletedOwnerPolicy: Hold` the name outlives the owner's UID. */
export function keyOfWorkload(ref: OwnerRef, isRetained: boolean, isBesideScale: boolean): string {
  return (isRetained ? nameOfOwner(ref) : keyOfOwner(ref)) + (isBesideScale ? "/beside" : "");
}

export function nameOfOwnerRecord(namespace: string, workloadKey: string): string {
  return `xpdb-owner-${digestOfText(workloadKey)}-${namespace}`;
}

export function nameOfSelectorRecord({ namespace, selector, group }: Scope): string {
  return `xpdb-members-${group ? "g" : ""}${digestOf(selector)}-${namespace}`;
}
