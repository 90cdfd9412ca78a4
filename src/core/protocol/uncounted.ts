// The approval of a pod that goes without a count: by its own state, an exemption, an override, or a budget that is
// not enforced.

import { messageOf } from "../../support/errors.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import type { LocalCluster } from "../cluster/cluster.js";
import { EMPTY_VIEW } from "../leases/table.js";
import type { Budget } from "../model/budget.js";
import { budgetSelector } from "../model/group.js";
import { isPresent, type Pod, standsAlone } from "../model/pod.js";
import { queryFor } from "../model/query.js";
import type { Decision, Request } from "../model/request.js";
import { reservationFor } from "../model/reservation.js";
import { newId } from "../model/runtime.js";
import {
  EVERYTHING,
  expressionsOf,
  parseSelector,
  type Selector,
  salvageSelector,
  termOutside,
} from "../model/selector.js";
import { type Allowance, type ApprovalReason, assertInvariant } from "../model/verdict.js";
import { covering, decidingBudgets } from "../rules/triage.js";
import { type Approval, approve } from "./approval.js";
import type { ProtocolContext } from "./disruption.js";

const NO_JOB = parseSelector({ matchExpressions: [{ key: "batch.kubernetes.io/job-name", operator: "DoesNotExist" }] });
/** No count could include these pods, or nothing happens to them. */
const UNAFFECTED: readonly ApprovalReason[] = ["NoBudget", "PodNotFound", "NoRestart"];
/** Nothing will replace these pods, so their members need not be saved. */
const UNWANTED: readonly ApprovalReason[] = ["OwnerDeleted", "JobStopped"];

/**
 * Every approval is visible (invariant 2), so the pod is reserved. Only a pod that is known to have no budget is spared
 * the write (invariant 8): a failed read is no such knowledge.
 *
 * The pod goes even if the write fails, since a way out is for when something is broken. This replica then counts the
 * reservation, and stores it as soon as it can and before it stops. That is the one exception to invariant 9.
 *
 * `isStalled` is the one exception to invariant 2: a pod that may not be refused, and whose approvals keep coming to
 * nothing. Its reservation can expire only if it is let go without a new one.
 */
export async function approveUncounted(
  context: ProtocolContext,
  request: Request,
  decision: Decision<Allowance>,
  isStalled: boolean,
  deadline: Deadline,
): Promise<Decision<Approval>> {
  const { verdict, pod } = decision;
  const approved = { ...decision, verdict: approve(verdict) };
  if (request.dryRun || UNAFFECTED.includes(verdict.reason)) return approved;
  const needsCount = verdict.reason === "WithinBudget" || verdict.reason === "Surplus";
  assertInvariant(1, !needsCount, "a pod would go outside an attempt");
  if (isStalled) reach("a stalled approval is not reserved again");
  if (isStalled || (pod && !isPresent(pod))) return approved;

  const work = (time: Deadline): Promise<void> => reserve(context, request, decision, time);
  return await within(context.clock, deadline.remaining() * 0.9, deadline.signal, work).then(
    () => approved,
    (error) => ({ ...approved, writeError: `the pod is not reserved yet: ${messageOf(error)}` }),
  );
}

async function reserve(
  context: ProtocolContext,
  request: Request,
  { verdict, pod, budget: known }: Decision<Allowance>,
  deadline: Deadline,
): Promise<void> {
  const { cluster, table, clock } = context;
  const { namespace } = request;
  const list = (time: Deadline): Promise<readonly Budget[]> => cluster.budgets(namespace, time);
  const listed = await within(clock, deadline.remaining() / 2, deadline.signal, list).catch(() => undefined);
  const all = known ? [known, ...(listed ?? []).filter(({ uid }) => uid !== known.uid)] : listed;
  const deciding = pod ? decidingBudgets(pod, covering(all ?? [], pod)) : [];
  const isUncovered = all !== undefined && (pod ? deciding : all).length === 0;
  if (isUncovered) return;

  const scope = { namespace, selector: sharedSelector(pod, deciding[0], all ?? []) };
  const reserving = table.reserveUncounted(
    scope,
    reservationFor(newId(context), pod ?? request.name, request),
    deadline,
  );
  // A pod that never ran fills no member that would not be there without it.
  const hasMember = pod && pod.phase !== "Pending" && !standsAlone(pod) && !UNWANTED.includes(verdict.reason);
  const saving = hasMember ? deciding.map((budget) => saveMember(cluster, budget, pod, deadline)) : [];
  const failure = (await Promise.allSettled([reserving, ...saving])).find((each) => each.status === "rejected");
  if (failure) throw failure.reason;
}

async function saveMember(cluster: LocalCluster, budget: Budget, pod: Pod, deadline: Deadline): Promise<void> {
  // Trouble with any other owner must not hold up a pod that needs no count.
  const count = await cluster.count(queryFor({ ...budget, sizeOptional: true }, pod), EMPTY_VIEW, [pod], deadline);
  await cluster.saveMembers(count, [pod], !budget.sizeOptional, deadline);
}

/**
 * The pods that one entry stands for, once the Lease has no space for one each. They are the budget's, less all that
 * this pod shows itself not to be: another budget's pods, and for a Job's pod those of no Job (invariant 11).
 */
function sharedSelector(pod: Pod | undefined, budget: Budget | undefined, all: readonly Budget[]): Selector {
  if (!pod) reach("a pod is reserved by its name");
  if (!pod || !budget) return EVERYTHING;
  const others = all.filter(({ isEnforced }) => isEnforced).map(({ selector }) => selector);
  const terms = [NO_JOB, ...others].flatMap((selector) => termOutside(selector, pod.labels) ?? []);
  const own = expressionsOf(budgetSelector(budget).written);
  const { selector, fault } = salvageSelector({ matchExpressions: [...own, ...terms] });
  return fault ? budgetSelector(budget) : selector;
}
