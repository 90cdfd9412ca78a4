import type { Deadline } from "../../support/time/deadline.js";
import type { Budget, NativeBudget } from "../model/budget.js";
import type { Scope } from "../model/group.js";
import type { Owner, OwnerKind } from "../model/owner.js";
import type { OwnerRef, Pod } from "../model/pod.js";
import type { Labels } from "../model/selector.js";

export interface NamespaceState {
  /** Empty: a namespace is in none. */
  readonly namespace: string;
  readonly name: string;
  readonly deleting: boolean;
}

/** Consistent reads from the API server. Each throws a `RefusalError` rather than guess. */
export interface LiveReads {
  pod(namespace: string, name: string, deadline: Deadline): Promise<Pod | undefined>;
  pods(scope: Scope, deadline: Deadline): Promise<Pod[]>;
  /** Of any kind. Undefined only when the API server says that nothing of that name exists. */
  owner(namespace: string, ref: OwnerRef, deadline: Deadline): Promise<Owner | undefined>;
  owners(namespace: string, kind: OwnerKind, deadline: Deadline): Promise<Owner[]>;
  /** Whether the reference's kind is served, but only under other API versions than the one that it names. */
  namesRetiredVersion(ref: OwnerRef, deadline: Deadline): Promise<boolean>;
  /** Whether the Job's own state has its controller delete its pods: it is suspended, done or past its deadline. */
  isJobStopping(namespace: string, ref: OwnerRef, deadline: Deadline): Promise<boolean>;
  /** Whether the control plane has lost touch with the node. False if there is no such node. */
  isNodeUnreachable(name: string, deadline: Deadline): Promise<boolean>;
  /** Without a namespace, those of all. */
  budgets(namespace: string | undefined, deadline: Deadline): Promise<Budget[]>;
  nativeBudgets(namespace: string, deadline: Deadline): Promise<NativeBudget[]>;
  namespace(name: string, deadline: Deadline): Promise<NamespaceState | undefined>;
}

/** Fails if the pod of that name has another UID. */
export type AnnotatePod = (
  pod: Pick<Pod, "namespace" | "name" | "uid">,
  annotations: Labels,
  deadline: Deadline,
) => Promise<void>;

/**
 * Sets the annotations that `edit` gives, and removes those for which it gives null. It writes nothing, and reports a
 * conflict, if the pod has changed since `edit` saw it.
 */
export type EditAnnotations = (
  pod: Pick<Pod, "namespace" | "name" | "uid">,
  edit: (annotations: Labels) => Readonly<Record<string, string | null>> | undefined,
  deadline: Deadline,
) => Promise<"written" | "unneeded" | "conflict">;
