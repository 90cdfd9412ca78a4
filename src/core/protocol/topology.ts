import type { Clock } from "../../support/time/clock.js";
import type { Counts, KnownCluster, Query, Uncounted } from "../budget/counts.js";
import { wholeSelector } from "../budget/group.js";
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

/**
 * Knows which clusters have pods under a selector. Counting is only sound if every such cluster is asked,
 * and the list of peers is written by hand. So each guard tells the others what it knows at first hand,
 * from its own calls and from those that it gets, and one that hears of a cluster that it does not ask
 * treats that cluster as a peer that gave no answer (invariant 4).
 */
export interface Topology {
  noteCaller(scope: Query, caller: Identity, hasPods: boolean): void;
  noteAnswers(scope: Query, answers: readonly Answer[]): void;
  known(scope: Query): KnownCluster[];
  /** The clusters that we or these answers know of, and that none of the answers can be from. */
  unlisted(scope: Query, answers: readonly Answer[], labels: readonly string[]): Uncounted[];
}

export function hasPods({ expected, healthy }: Counts): boolean {
  return expected + healthy > 0;
}

export function createTopology(self: Identity, clock: Clock): Topology {
  /** By selector, and then by the endpoint that we asked or the UID that called. */
  const scopes = new Map<string, Map<string, KnownCluster & { readonly at: number }>>();
  const lastUids = new Map<string, string>();
  const keyOf = (scope: Query): string => `${scope.namespace}/${wholeSelector(scope).key}`;

  function note(scope: Query, source: string, cluster: KnownCluster | undefined): void {
    if (scopes.size > MAX_SCOPES) scopes.clear();
    const sources = scopes.get(keyOf(scope)) ?? new Map();
    if (!cluster) sources.delete(source);
    else if (sources.has(source) || sources.size < 2 * MAX_KNOWN_CLUSTERS)
      scopes.set(keyOf(scope), sources.set(source, { ...cluster, at: clock.now() }));
  }

  function known(scope: Query): KnownCluster[] {
    const current = [...(scopes.get(keyOf(scope))?.values() ?? [])].filter(({ at }) => clock.now() - at < REMEMBER_MS);
    return [...new Map(current.map(({ uid, name }) => [uid || name, { uid, name }])).values()].slice(
      0,
      MAX_KNOWN_CLUSTERS,
    );
  }

  return {
    known,
    noteCaller: (scope, caller, present) => note(scope, caller.uid, present ? caller : undefined),
    noteAnswers(scope, answers) {
      const sources = scopes.get(keyOf(scope));
      for (const { peer, identity, counts } of answers) {
        if (identity) lastUids.set(peer.endpoint, identity.uid);
        // That a cluster has no pods in one group says nothing of the others.
        if (scope.group && counts && !hasPods(counts)) continue;
        // A cluster that has stopped answering still has its pods. x-pdb can be named only by its address.
        const cluster = { uid: identity?.uid ?? "", name: identity?.name || peer.endpoint };
        note(scope, peer.endpoint, counts ? (hasPods(counts) ? cluster : undefined) : sources?.get(peer.endpoint));
      }
    },
    unlisted(scope, answers, labels) {
      const uids = answers.map(
        ({ peer, identity, failure }) => identity?.uid ?? (failure ? lastUids.get(peer.endpoint) : ""),
      );
      // A peer that has never answered may be any of them, and is counted as down in any case.
      if (uids.includes(undefined)) return [];
      const nameless = uids.filter((uid) => uid === "").length;
      const reports = [
        { by: "it asks us about", clusters: known(scope).filter(({ uid }) => uid) },
        ...answers.map(({ counts }, index) => ({
          by: `${labels[index]} counts`,
          clusters: counts?.knownClusters ?? [],
        })),
      ];
      const missing = reports.flatMap(({ by, clusters }) => {
        const anonymous = clusters.filter(({ uid }) => uid === "");
        const others = clusters.filter(({ uid }) => uid !== "" && uid !== self.uid && !uids.includes(uid));
        // Addresses differ from one cluster to the next, so all that can be compared for x-pdb is their number.
        const unmatched =
          anonymous.length > nameless
            ? anonymous.filter(({ name }) => !answers.some(({ peer }) => peer.endpoint === name))
            : [];
        return [...others, ...unmatched].map(({ uid, name }) => [uid || name, { by, name: name || uid }] as const);
      });
      return [...new Map(missing).values()].map(({ by, name }) => ({
        cluster: name,
        failure: `${by} its pods under this budget, and it is not in this cluster's --remote-endpoints`,
        isUnlisted: true,
      }));
    },
  };
}
