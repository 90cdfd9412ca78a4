import { isNamespace } from "../../core/budget/text.js";
import type { LeaseStore, Stored } from "../../core/leases/store.js";
import type { LeaseTable } from "../../core/leases/table.js";
import { type Api, conflictOn } from "../client/api.js";
import { pathOf, RESOURCES } from "../client/resources.js";
import { type FeedOptions, LEASE_CHECK_MS } from "../watch/feed.js";
import { follow } from "../watch/follow.js";
import { decodeLease, encodeLease, LEASE_LABEL, LEASE_PREFIX, type LeaseObject } from "./lease-format.js";

/** One Lease in `home` for each namespace that has locks or reservations. */
export function createKubeLeaseStore(api: Api, home: string): LeaseStore {
  const pathFor = (namespace: string): string => pathOf(RESOURCES.Lease, home, LEASE_PREFIX + namespace);
  return {
    async read(namespace, deadline) {
      const lease = await api.findObject<LeaseObject>(pathFor(namespace), LEASE_PREFIX + namespace, deadline);
      return lease && decodeLease(lease);
    },
    write(namespace, entries, previous, deadline) {
      const body = encodeLease(namespace, entries, previous);
      const written = ({ metadata }: LeaseObject): Stored => ({
        uid: metadata.uid,
        version: metadata.resourceVersion ?? "",
        entries,
        damage: previous?.damage,
      });
      return previous
        ? api.call<LeaseObject>("PUT", pathFor(namespace), deadline, body).then(written, conflictOn(404, 409))
        : api.call<LeaseObject>("POST", pathOf(RESOURCES.Lease, home), deadline, body).then(written, conflictOn(409));
    },
    remove: (namespace, { uid, version }, deadline) =>
      api
        .call("DELETE", pathFor(namespace), deadline, { preconditions: { uid, resourceVersion: version } })
        .then(() => "removed" as const, conflictOn(404, 409)),
  };
}

/**
 * No verdict trusts this watch. It starts each entry's ageing early, spares most writes a conflict,
 * and tells us what was in a Lease that somebody deleted.
 */
export function feedLeaseTable(table: LeaseTable, home: string, options: FeedOptions): Promise<void> {
  const path = pathOf(RESOURCES.Lease, home);
  const put = ([namespace, stored]: readonly [string, Stored]): void => table.observe(namespace, stored, false);
  return follow({
    ...options,
    path,
    labelSelector: LEASE_LABEL,
    proof: { path, maxAgeMs: LEASE_CHECK_MS },
    trim(lease: LeaseObject): readonly [string, Stored] | undefined {
      const namespace = lease.metadata.name.slice(LEASE_PREFIX.length);
      const isOurs = lease.metadata.name.startsWith(LEASE_PREFIX) && isNamespace(namespace);
      return isOurs ? [namespace, decodeLease(lease)] : undefined;
    },
    sink: {
      put,
      remove: (_home, _name, last) => last && table.observe(last[0], last[1], true),
      reload() {
        const listed = new Set<string>();
        return {
          add(item) {
            listed.add(item[0]);
            put(item);
          },
          commit: () => table.recheckAllBut(listed),
        };
      },
      prove: () => undefined,
    },
  });
}
