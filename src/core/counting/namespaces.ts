// The part of a count that is in the asker's other namespaces.
import type { Deadline } from "../../support/time/deadline.js";
import type { Counts, Query } from "../budget/counts.js";
import { consentsTo, withNamespace } from "../budget/namespaces.js";
import type { Reservations } from "../budget/reservation.js";
import type { Scope } from "../budget/selector.js";
import type { LiveReads } from "../cache/live.js";
import type { Mirrors } from "../cache/mirrors.js";
import { OWNER_KINDS } from "../cache/owner.js";
import type { Counter, Selection } from "./counter.js";
import { Tally } from "./tally.js";

/** The asker's other namespaces that this cluster has. */
export interface Sharing {
  /** The query's part in each of those with a budget that names the asker's in return. */
  readonly shared: readonly Query[];
  /** Nothing is read or locked in these. */
  readonly unshared: readonly string[];
}

export interface SharingSources {
  readonly mirrors: Mirrors;
  readonly live: Pick<LiveReads, "namespace" | "budgets">;
}

export interface OtherNamespaces<V> extends Pick<Sharing, "unshared"> {
  readonly parts: readonly { readonly namespace: string; readonly view: V; readonly selection: Selection }[];
}

/** The mirror of namespaces may be far behind, so a namespace is absent only if the proven mirrors have nothing in it. */
async function exists({ mirrors, live }: SharingSources, namespace: string, deadline: Deadline): Promise<boolean> {
  if (mirrors.Namespace.usable() && mirrors.Namespace.get("", namespace)) return true;
  const isEmpty = (["Pod", ...OWNER_KINDS] as const).every(
    (kind) => mirrors[kind].usable() && mirrors[kind].list(namespace).length === 0,
  );
  return !(mirrors.Namespace.usable() && isEmpty) && (await live.namespace(namespace, deadline)) !== undefined;
}

export async function findSharing(sources: SharingSources, query: Query, deadline: Deadline): Promise<Sharing> {
  const { namespaces = [] } = query;
  if (namespaces.length === 0) return { shared: [], unshared: [] };
  const mirror = sources.mirrors.XPodDisruptionBudget;
  const states = await Promise.all(
    namespaces.map(async (namespace) => {
      const budgets = mirror.usable() ? mirror.list(namespace) : await sources.live.budgets(namespace, deadline);
      if (consentsTo(budgets, query.namespace)) return "shared";
      return (await exists(sources, namespace, deadline)) ? "unshared" : "absent";
    }),
  );
  const those = (state: string): string[] => namespaces.filter((_, index) => states[index] === state);
  const partIn = (namespace: string): Query => ({
    ...query,
    namespace,
    namespaces: [],
    askerNamespace: query.namespace,
    windows: [],
  });
  return { shared: those("shared").map(partIn), unshared: those("unshared") };
}

/** The query's scope, and the same in each namespace that the cache shows to consent. It is for advice, and makes no call. */
export function scopesOf(
  { XPodDisruptionBudget: budgets }: Pick<Mirrors, "XPodDisruptionBudget">,
  query: Query,
): Scope[] {
  const shared = query.namespaces?.filter((namespace) => consentsTo(budgets.list(namespace), query.namespace)) ?? [];
  return [query, ...shared.map((namespace) => ({ namespace, selector: query.selector }))];
}

/** Gives the reservations in one namespace. Its pods are counted only once these are known. */
export type ReadReservations<V> = (scope: Scope) => V | Promise<V>;

export async function selectInOtherNamespaces<V extends Reservations>(
  sources: SharingSources & { readonly counter: Pick<Counter, "select"> },
  query: Query,
  read: ReadReservations<V>,
  deadline: Deadline,
): Promise<OtherNamespaces<V>> {
  const { counter } = sources;
  const { shared, unshared } = await findSharing(sources, query, deadline);
  const parts = shared.map(async (part) => {
    const view = await read(part);
    return {
      namespace: part.namespace,
      view,
      selection: await counter.select(part, { reservations: view, subjects: [], forDisplay: false }, deadline),
    };
  });
  return { parts: await Promise.all(parts), unshared };
}

/** All that this cluster has of the asker's workload. */
export function withOtherNamespaces(own: Counts, { parts, unshared }: OtherNamespaces<unknown>): Counts {
  const all = parts.reduce(
    (sum, { namespace, selection }) => withNamespace(sum, namespace, new Tally(selection).counts),
    own,
  );
  return unshared.length > 0 ? { ...all, unshared } : all;
}
