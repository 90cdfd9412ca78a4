import { BoundedMap } from "../../support/bounded-map.js";
import { reach } from "../../support/telemetry/rare-branches.js";
import type { Clock } from "../../support/time/clock.js";
import { hasPods, type KnownCluster, type Uncounted } from "../model/counts.js";
import { budgetSelector, type Scope } from "../model/group.js";
import { allNamespaces } from "../model/query.js";
import type { Identity, Reply } from "./peer.js";

/** Peers are asked, and ask, every few seconds. */
const REMEMBER_MS = 30_000;
const MAX_SCOPES = 20_000;
export const MAX_KNOWN_CLUSTERS = 64;

interface Sighting extends KnownCluster {
  readonly at: number;
}

/** Some cluster's word on which others have pods. */
interface Report {
  /** How a message says whose word it is. */
  readonly by: string;
  readonly clusters: readonly KnownCluster[];
}

/** Budgets that list the same namespaces consent to each other, and so may share what is known of them. */
function keyOf(scope: Scope): string {
  return `${allNamespaces(scope)}/${budgetSelector(scope).key}`;
}

/**
 * Knows which clusters have pods under a selector. Counting is only sound if every such cluster is asked,
 * and the list of peers is written by hand. So each guard tells the others what it knows at first hand,
 * from its own calls and from those that it gets, and one that hears of a cluster that it does not ask
 * treats that cluster as a peer that gave no answer (invariant 4).
 */
export class Topology {
  /** By selector, and then by the endpoint that we asked or the UID that called. */
  private readonly sightings = new BoundedMap<Map<string, Sighting>>(MAX_SCOPES);
  /** By endpoint. */
  private readonly lastUids = new Map<string, string>();
  /** For an endpoint of the Go original: the one that stands for its cluster, which changes from one test to the next. */
  private readonly representatives = new Map<string, string>();

  constructor(
    private readonly self: Identity,
    private readonly clock: Clock,
  ) {}

  noteCaller(scope: Scope, caller: Identity, callerHasPods: boolean): void {
    if (callerHasPods) this.remember(scope, caller.uid, caller);
    else this.forget(scope, caller.uid);
  }

  noteAnswers(scope: Scope, answers: readonly Reply[]): void {
    for (const answer of answers) this.noteAnswer(scope, answer);
  }

  noteRepresentative(endpoint: string, representative: string): void {
    this.representatives.set(endpoint, representative);
  }

  known(scope: Scope): KnownCluster[] {
    const clusters = new Map<string, KnownCluster>();
    for (const { uid, name, at } of this.sightings.get(keyOf(scope))?.values() ?? []) {
      const cluster = uid || this.representatives.get(name) || name;
      if (this.clock.now() - at < REMEMBER_MS) clusters.set(cluster, { uid, name });
    }
    return [...clusters.values()].slice(0, MAX_KNOWN_CLUSTERS);
  }

  /** The clusters that we or these answers know of, and that none of the answers can be from. */
  unlisted(scope: Scope, answers: readonly Reply[], labels: readonly string[]): Uncounted[] {
    // A peer that has never answered may be any of them, and is counted as down in any case.
    if (answers.some((answer) => this.uidOf(answer) === undefined)) return [];

    const reports: Report[] = [
      { by: "it asks us about", clusters: this.known(scope).filter(({ uid }) => uid) },
      ...answers.map(({ counts }, index) => ({ by: `${labels[index]} counts`, clusters: counts?.knownClusters ?? [] })),
    ];
    const missing = new Map<string, Uncounted>();
    for (const { by, clusters } of reports) {
      const failure = `${by} its pods under this budget, and it is not in this cluster's --remote-endpoints`;
      for (const { uid, name } of this.notAmong(answers, clusters)) {
        reach("a cluster is missing from the peers");
        missing.set(uid || name, { cluster: name || uid, failure, isUnlisted: true });
      }
    }
    return [...missing.values()];
  }

  private notAmong(answers: readonly Reply[], clusters: readonly KnownCluster[]): KnownCluster[] {
    const uids = answers.map((answer) => this.uidOf(answer));
    const ours = clusters.filter(({ uid }) => uid !== "" && uid !== this.self.uid && !uids.includes(uid));

    // Addresses differ from one cluster to the next, so all that can be compared for the Go original is their number.
    const nameless = clusters.filter(({ uid }) => uid === "");
    if (nameless.length <= uids.filter((uid) => uid === "").length) return ours;
    return [...ours, ...nameless.filter(({ name }) => !answers.some(({ peer }) => peer.endpoint === name))];
  }

  /** Empty for the Go original, and undefined for a peer that has never given one. */
  private uidOf({ peer, identity, failure }: Reply): string | undefined {
    if (identity) return identity.uid;
    return failure ? this.lastUids.get(peer.endpoint) : "";
  }

  private noteAnswer(scope: Scope, { peer: { endpoint }, identity, counts }: Reply): void {
    if (identity) this.lastUids.set(endpoint, identity.uid);
    if (!counts) {
      // A cluster that has stopped answering still has its pods.
      const earlier = this.sightings.get(keyOf(scope))?.get(endpoint);
      if (earlier) this.remember(scope, endpoint, earlier);
      return;
    }
    if (hasPods(counts)) {
      // The Go original can be named only by its address.
      this.remember(scope, endpoint, { uid: identity?.uid ?? "", name: identity?.name || endpoint });
      return;
    }
    // That a cluster has no pods in one group says nothing of the others.
    if (!scope.group) this.forget(scope, endpoint);
  }

  private remember(scope: Scope, source: string, { uid, name }: KnownCluster): void {
    const sources = this.sightings.getOrInsertComputed(keyOf(scope), () => new Map());
    if (!sources.has(source) && sources.size >= 2 * MAX_KNOWN_CLUSTERS) return;
    sources.set(source, { uid, name, at: this.clock.now() });
  }

  private forget(scope: Scope, source: string): void {
    this.sightings.get(keyOf(scope))?.delete(source);
  }
}
