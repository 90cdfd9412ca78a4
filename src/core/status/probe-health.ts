import { BoundedMap } from "../../support/bounded-map.js";
import { messageOf } from "../../support/errors.js";
import type { Clock } from "../../support/time/clock.js";
import type { Budget } from "../model/budget.js";
import { plain } from "../model/text.js";
import type { AskProbe } from "../protocol/probe.js";
import { storedStatus } from "./status.js";

const MAX_BUDGETS = 20_000;

function noAnswerFrom(endpoint: string): string {
  return `The probe at ${plain(endpoint)} gave no answer to the last call`;
}

/**
 * Knows whether the last call to each budget's probe got an answer. Any replica may have made that call,
 * so one that has no news of its own repeats what the stored status says.
 */
export class ProbeHealth {
  /** By a budget's UID, until its status says the same. */
  private readonly news = new BoundedMap<{ readonly failure?: string }>(MAX_BUDGETS);

  constructor(
    private readonly askProbe: AskProbe,
    private readonly clock: Clock,
  ) {}

  /** Asks the probe, and notes how that went. */
  readonly ask: AskProbe = async (endpoint, budget, pod, deadline) => {
    const endsAt = this.clock.now() + deadline.remaining();
    try {
      const answer = await this.askProbe(endpoint, budget, pod, deadline);
      this.news.set(budget.uid, {});
      return answer;
    } catch (error) {
      const hasClientHungUp = deadline.signal.aborted && this.clock.now() < endsAt - 20;
      const cause = messageOf(error).replace(/ in \d+ ms/, " in time");
      const failure = `${noAnswerFrom(endpoint)}: ${cause}. Repair it, or set probe.enabled: false.`;
      if (!hasClientHungUp) this.news.set(budget.uid, { failure });
      throw error;
    }
  };

  failureOf(budget: Budget): string | undefined {
    const stored = storedStatus(budget)?.conditions?.find(({ type }) => type === "ProbeFailing")?.message;
    const { failure } = this.news.get(budget.uid) ?? { failure: stored };
    if (failure === stored) this.news.delete(budget.uid);
    return budget.probe !== undefined && failure?.startsWith(noAnswerFrom(budget.probe)) ? failure : undefined;
  }
}
