import type { Clock } from "../../support/time/clock.js";
import type { Budget } from "../budget/budget.js";
import { plain } from "../budget/text.js";
import { messageOf } from "../budget/verdict.js";
import type { AskProbe } from "../protocol/ports.js";
import { storedStatus } from "./status.js";

/**
 * Knows whether the last call to each budget's probe got an answer. Any replica may have made that call,
 * so one that has no news of its own repeats what the stored status says.
 */
export interface ProbeHealth {
  /** Asks the probe, and notes how that went. */
  readonly ask: AskProbe;
  failureOf(budget: Budget): string | undefined;
  keepOnly(budgets: readonly Budget[]): void;
}

export function createProbeHealth(askProbe: AskProbe, clock: Clock): ProbeHealth {
  const news = new Map<string, string | undefined>();
  const prefix = (endpoint: string): string => `The probe at ${plain(endpoint)} gave no answer to the last call`;
  return {
    async ask(endpoint, budget, pod, deadline) {
      const endsAt = clock.now() + deadline.remaining();
      try {
        const answer = await askProbe(endpoint, budget, pod, deadline);
        news.set(budget.uid, undefined);
        return answer;
      } catch (error) {
        const clientHungUp = deadline.signal.aborted && clock.now() < endsAt - 20;
        const cause = messageOf(error).replace(/ in \d+ ms/, " in time");
        if (!clientHungUp)
          news.set(budget.uid, `${prefix(endpoint)}: ${cause}. Repair it, or set probe.enabled: false.`);
        throw error;
      }
    },
    failureOf(budget) {
      const stored = storedStatus(budget)?.conditions?.find(({ type }) => type === "ProbeFailing")?.message;
      if (news.get(budget.uid) === stored) news.delete(budget.uid);
      const failure = news.has(budget.uid) ? news.get(budget.uid) : stored;
      return budget.probe !== undefined && failure?.startsWith(prefix(budget.probe)) ? failure : undefined;
    },
    keepOnly(budgets) {
      const uids = new Set(budgets.map(({ uid }) => uid));
      for (const uid of news.keys()) if (!uids.has(uid)) news.delete(uid);
    },
  };
}
