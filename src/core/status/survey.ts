import type { Clock } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { createSlicer, mapInSlices, type NextSlice } from "../../support/time/slices.js";
import { type Budget, pacingOf } from "../budget/budget.js";
import { type Row, tooOldFor } from "../budget/counts.js";
import type { Pod } from "../budget/pod.js";
import type { Pacing } from "../budget/spec.js";
import type { Cache } from "../counting/cache.js";
import { type Fleet, PEER_CALL_MS } from "../protocol/fleet.js";
import { hasPods } from "../protocol/topology.js";
import type { FleetWaits } from "../scheduling/fleet-waits.js";
import { Breaches } from "./breaches.js";
import type { Assessed } from "./cluster-status.js";
import { assessFindings } from "./cluster-status.js";
import type { Findings } from "./conditions.js";
import { type AssessedGroup, splitByGroup } from "./groups.js";
import type { BudgetQuery, Listed, Lister, ListingPeer } from "./listing.js";
import { findOverlaps } from "./overlaps.js";
import type { Poller } from "./poller.js";
import { createPoller, type PeerReport } from "./poller.js";
import type { ProbeHealth } from "./probe-health.js";
import { type BudgetStatus, statusOf } from "./status.js";

export interface SurveyOptions {
  readonly cache: Pick<Cache, "mirrors">;
  readonly fleet: Fleet;
  readonly fleetWaits: Pick<FleetWaits, "queue">;
  /** Is told of the counts under each budget, or under each of its groups. */
  readonly onCount: (budget: Budget, rows: readonly Row[]) => void;
  readonly probeHealth: Pick<ProbeHealth, "failureOf">;
  readonly defaultPacing: Pacing;
  readonly clock: Clock;
  readonly peers: readonly ListingPeer[];
  readonly lister: Lister;
  readonly onError: (message: string) => void;
  readonly signal: AbortSignal;
}

/** What follows from a budget's findings, and so holds for as long as those do. */
interface Surveyed {
  readonly findings: Findings;
  readonly whole: Assessed;
  readonly groups: readonly AssessedGroup[];
  /** Its status while it is not broken and nobody waits. */
  calmStatus?: BudgetStatus;
}

/** Asks every cluster about all our budgets, and works out what each one's status should be. */
export class StatusSurvey {
  private readonly options: SurveyOptions;
  private readonly pollers: readonly Poller[];
  private readonly breaches = new Breaches();
  private readonly nextSlice: NextSlice;
  private readonly surveyed = new WeakMap<Budget, Surveyed>();
  private readonly queries = new WeakMap<Budget, Budget & BudgetQuery>();

  constructor(options: SurveyOptions) {
    this.options = options;
    this.pollers = options.peers.map(createPoller);
    this.nextSlice = createSlicer(options.clock);
  }

  /** A budget that x-pdb has not been asked about yet is left out. */
  async run(budgets: readonly Budget[]): Promise<Map<Budget, BudgetStatus>> {
    const { cache, fleet, probeHealth, defaultPacing, lister } = this.options;
    const local = await this.timed((deadline) => lister(budgets, deadline));
    const reports = await this.pollPeers(budgets, local);
    const names = fleet.labels(reports);
    const podsOf = ({ namespace, selector }: Budget): Pod[] => cache.mirrors.Pod.select(namespace, selector);
    const overlaps = await findOverlaps(budgets, podsOf, this.nextSlice);

    const statuses = new Map<Budget, BudgetStatus>();
    for (const [index, budget] of budgets.entries()) {
      await this.nextSlice();
      if (!reports.every(({ entries }) => entries.has(budget.uid))) continue;
      const findings = {
        budget,
        pacing: pacingOf(budget, defaultPacing),
        clusters: [{ name: fleet.ownLabel, ...local[index] }, ...this.otherClusters(budget, reports, names)],
        overlaps: [...(overlaps.get(budget) ?? [])].sort(),
        probeFailure: probeHealth.failureOf(budget),
      };
      statuses.set(budget, await this.statusFrom(findings));
    }
    this.breaches.endRound();
    return statuses;
  }

  private async statusFrom(findings: Findings): Promise<BudgetStatus> {
    const { fleetWaits, clock, onCount } = this.options;
    const earlier = this.surveyed.get(findings.budget);
    const surveyed: Surveyed =
      earlier && Bun.deepEquals(earlier.findings, findings)
        ? earlier
        : { findings, whole: assessFindings(findings), groups: await splitByGroup(findings, this.nextSlice) };
    this.surveyed.set(findings.budget, surveyed);

    const observe = <T extends Assessed>(part: T): T => {
      onCount(part.budget, part.rows);
      return this.breaches.confirms(part) ? { ...part, isBroken: true } : part;
    };
    const groups = await mapInSlices(surveyed.groups, this.nextSlice, observe);
    groups.sort((a, b) => Number(!a.isBroken) - Number(!b.isBroken));
    const whole = groups.length > 0 ? surveyed.whole : observe(surveyed.whole);
    const isCalm = [whole, ...groups].every(
      ({ isBroken, budget }) => !isBroken && fleetWaits.queue(budget).length === 0,
    );
    if (!isCalm) return statusOf(whole, groups, fleetWaits, clock.wallTime());
    surveyed.calmStatus ??= statusOf(whole, groups, fleetWaits, clock.wallTime());
    return surveyed.calmStatus;
  }

  private async pollPeers(budgets: readonly Budget[], local: readonly Listed[]): Promise<PeerReport[]> {
    const { fleet, onError } = this.options;
    const queries = budgets.map((budget, index) => this.queryFor(budget, local[index]?.counts));
    const polled = await mapPooled(this.pollers, 8, (poll) => this.timed((deadline) => poll(queries, deadline)));
    const reports = await this.timed((deadline) => fleet.distinct(polled, deadline));
    for (const { peer, failure } of reports) if (failure) onError(`peer ${peer.endpoint} is unreachable: ${failure}`);
    return reports;
  }

  /** It is the same object from round to round, so that what is worked out from it can be kept. */
  private queryFor(budget: Budget, local: Listed["counts"]): Budget & BudgetQuery {
    // A cluster that cannot count just now is not known to have lost its pods.
    const isPopulated = !local || hasPods(local);
    const earlier = this.queries.get(budget);
    const query = earlier?.hasPods === isPopulated ? earlier : { ...budget, hasPods: isPopulated };
    this.queries.set(budget, query);
    return query;
  }

  private otherClusters(
    budget: Budget,
    reports: readonly PeerReport[],
    names: readonly string[],
  ): Findings["clusters"] {
    const { topology } = this.options.fleet;
    const others = reports.map(({ entries, failure }, at) => ({
      name: names[at] ?? "",
      ...(failure ? { failure } : entries.get(budget.uid)),
    }));
    const answers = reports.map(({ peer, identity }, at) => ({ peer, identity, ...others[at] }));
    topology.noteAnswers(budget, answers);
    const unlisted = topology.unlisted(budget, answers, names).map(({ cluster: name, ...rest }) => ({ name, ...rest }));
    const usable = others.map((other) => {
      const tooOld = other.counts && tooOldFor(budget, other.counts);
      return tooOld ? { name: other.name, ...tooOld } : other;
    });
    return [...usable, ...unlisted];
  }

  private timed<T>(work: (deadline: Deadline) => Promise<T>): Promise<T> {
    return within(this.options.clock, PEER_CALL_MS, this.options.signal, work);
  }
}
