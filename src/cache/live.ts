import type { Budget } from "../budget/budget.js";
import type { NativeBudget } from "../budget/native.js";
import type { OwnerRef, Pod } from "../budget/pod.js";
import type { Scope } from "../budget/selector.js";
import type { Deadline } from "../time/deadline.js";
import type { Owner, OwnerKind } from "./owner.js";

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
  /** Of any kind. Undefined when nothing of that name exists. */
  owner(namespace: string, ref: OwnerRef, deadline: Deadline): Promise<Owner | undefined>;
  owners(namespace: string, kind: OwnerKind, deadline: Deadline): Promise<Owner[]>;
  budgets(namespace: string, deadline: Deadline): Promise<Budget[]>;
  nativeBudgets(namespace: string, deadline: Deadline): Promise<NativeBudget[]>;
  namespace(name: string, deadline: Deadline): Promise<NamespaceState | undefined>;
}
