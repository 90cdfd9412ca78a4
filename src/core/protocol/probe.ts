import { messageOf } from "../../support/errors.js";
import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { type Budget, titleOf } from "../model/budget.js";
import type { Pod } from "../model/pod.js";
import { plain } from "../model/text.js";
import { type Refusal, refuse } from "../model/verdict.js";

const PROBE_CALL_MS = 2_000;
/** Left over after a probe that hangs, so that the refusal can name it. */
const RESERVE_MS = 50;

export interface ProbeAnswer {
  readonly allowed: boolean;
  readonly error: string;
  readonly reason: string;
}

export type AskProbe = (endpoint: string, budget: Budget, pod: Pod, deadline: Deadline) => Promise<ProbeAnswer>;

/** The probe's refusal, or undefined if it approves or the budget has none. */
export async function probeRefusal(
  { askProbe, clock }: { readonly askProbe: AskProbe; readonly clock: Clock },
  budget: Budget,
  pod: Pod,
  deadline: Deadline,
): Promise<Refusal | undefined> {
  const endpoint = budget.probe;
  if (endpoint === undefined) return undefined;
  const who = `the probe of ${titleOf(budget)} at ${plain(endpoint)}`;
  const failed = (how: string): Refusal => refuse("ProbeFailed", `${who} ${how}. It lifts when the probe answers yes.`);
  try {
    const ms = Math.min(PROBE_CALL_MS, deadline.remaining() - RESERVE_MS);
    const answer = await within(clock, ms, deadline.signal, (call) => askProbe(endpoint, budget, pod, call));
    if (answer.error) return failed(`returned an error: ${plain(answer.error)}`);
    if (answer.allowed) return undefined;
    const why = answer.reason ? `: ${plain(answer.reason)}` : "";
    return refuse("ProbeRefused", `${who} said no${why}. It lifts when the probe answers yes.`);
  } catch (error) {
    return failed(`failed: ${messageOf(error)}`);
  }
}
