import type { Clock } from "../../support/time/clock.js";
import type { Counts, KnownCluster, Query, Uncounted } from "../budget/counts.js";
import { wholeSelector } from "../budget/group.js";
import { allNamespaces } from "../budget/namespaces.js";
import { reach } from "../budget/rare-branches.js";
import type { Identity } from "./ports.js";

/** Peers are asked, and ask, every few seconds. */
const REMEMBER_MS = 30_000;
const MAX_SCOPES = 20_000;
export const MAX_KNOWN_CLUSTERS = 64;

interface Answer {
  readonly peer: { readonly endpoint: string };
  readonly identity?: Identity | undefined;
  readonly counts?: Counts | undefined;
  readonly failure?: string | undefined;
}

interface Sighting extends KnownCluster {
  readonly at: number;
}

/** Some cluster's word on which others have pods. */
interface Report {
  /** How a message says whose word it is. */
  readonly by: string;
  readonly clusters: readonly KnownCluster[];
}

export function hasPods({ expected, healthy }: Counts): boolean {
  return expected + healthy > 0;
}

/** A round of statuses looks each budget up several times for each peer. */
const keys = new WeakMap<Query, string>();

/** Budgets that list the same namespaces consent to each other, and so may share what is known of them. */
function keyOf(scope: Query): string {
  return keys.getOrInsertComputed(scope, () => `${allNamespaces(scope)}/${wholeSelector(scope).key}`);
}

/**
 * Knows which clusters have pods under a selector. Counting is only sound if every such cluster is asked,
 * and the list of peers is written by hand. So each guard tells the others what it knows at first hand,
 * from its own calls and from those that it gets, and one that hears of a cluster that it does not ask
 * treats that cluster as a peer that gave no answer (invariant 4).
 */
export class Topology {
  private readonly self: Identity;
  private readonly clock: Clock;
  /** By selector, and then by the endpoint that we asked or the UID that called. */
  private readonly sightings = new Map<string, Map<string, Sighting>>();
  /** By endpoint. */
  private readonly lastUids = new Map<string, string>();
  /** For an endpoint of x-pdb: the one that stands for its cluster, which changes from one test to the next. */
  private readonly representatives = new Map<string, string>();

  constructor(self: Identity, clock: Clock) {
    this.self = self;
    this.clock = clock;
  }

  noteCaller(scope: Query, caller: Identity, callerHasPods: boolean): void {
    if (callerHasPods) this.remember(scope, caller.uid, caller);
    else this.forget(scope, caller.uid);
  }

  noteAnswers(scope: Query, answers: readonly Answer[]): void {
    for (const answer of answers) this.noteAnswer(scope, answer);
  }

  noteRepresentative(endpoint: string, representative: string): void {
    this.representatives.set(endpoint, representative);
  }

  known(scope: Query): KnownCluster[] {
    const clusters = new Map<string, KnownCluster>();
    for (const { uid, name, at } of this.sightings.get(keyOf(scope))?.values() ?? []) {
      const cluster = uid || this.representatives.get(name) || name;
      if (this.clock.now() - at < REMEMBER_MS) clusters.set(cluster, { uid, name });
    }
    return [...clusters.values()].slice(0, MAX_KNOWN_CLUSTERS);
  }

  /** The clusters that we or these answers know of, and that none of the answers can be from. */
  unlisted(scope: Query, answers: readonly Answer[], labels: readonly string[]): Uncounted[] {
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

  private notAmong(answers: readonly Answer[], clusters: readonly KnownCluster[]): KnownCluster[] {
    const uids = answers.map((answer) => this.uidOf(answer));
    const ours = clusters.filter(({ uid }) => uid !== "" && uid !== this.self.uid && !uids.includes(uid));

    // Addresses differ from one cluster to the next, so all that can be compared for x-pdb is their number.
    const nameless = clusters.filter(({ uid }) => uid === "");
    if (nameless.length <= uids.filter((uid) => uid === "").length) return ours;
    return [...ours, ...nameless.filter(({ name }) => !answers.some(({ peer }) => peer.endpoint === name))];
  }

  /** Empty for x-pdb, and undefined for a peer that has never given one. */
  private uidOf({ peer, identity, failure }: Answer): string | undefined {
    if (identity) return identity.uid;
    return failure ? this.lastUids.get(peer.endpoint) : "";
  }

  private noteAnswer(scope: Query, { peer: { endpoint }, identity, counts }: Answer): void {
    if (identity) this.lastUids.set(endpoint, identity.uid);
    if (!counts) {
      // A cluster that has stopped answering still has its pods.
      const earlier = this.sightings.get(keyOf(scope))?.get(endpoint);
      if (earlier) this.remember(scope, endpoint, earlier);
      return;
    }
    if (hasPods(counts)) {
      // x-pdb can be named only by its address.
      this.remember(scope, endpoint, { uid: identity?.uid ?? "", name: identity?.name || endpoint });
      return;
    }
    // That a cluster has no pods in one group says nothing of the others.
    if (!scope.group) this.forget(scope, endpoint);
  }

  private remember(scope: Query, source: string, { uid, name }: KnownCluster): void {
    if (this.sightings.size > MAX_SCOPES) this.sightings.clear();
    const sources = this.sightings.get(keyOf(scope)) ?? new Map<string, Sighting>();
    if (!sources.has(source) && sources.size >= 2 * MAX_KNOWN_CLUSTERS) return;
    sources.set(source, { uid, name, at: this.clock.now() });
    this.sightings.set(keyOf(scope), sources);
  }

  private forget(scope: Query, source: string): void {
    this.sightings.get(keyOf(scope))?.delete(source);
  }
}
