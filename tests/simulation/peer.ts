import { withoutSurplus } from "../../src/core/budget/counts.js";
import { within } from "../../src/support/time/deadline.js";

/** This side of ListStates, as the RPC service has it. x-pdb has no such call. */
async function listStates({ lister, fleet, fleetWaits }, caller, queries, deadline) {
  if (!lister) return undefined;
  if (caller) for (const query of queries) fleet.topology.noteCaller(query, caller, query.hasPods);
  const listed = await lister(queries, deadline);
  const counted = listed.flatMap(({ counts, groups = [] }, index) =>
    counts ? [queries[index], ...groups.map(({ query }) => query)] : [],
  );
  return {
    entries: listed.map((entry, index) => ({
      ...entry,
      counts: withKnownClusters(fleet, queries[index], entry.counts),
    })),
    waits: counted.map((query) => [query, fleetWaits.report(query)]),
  };
}

const withKnownClusters = (fleet, query, counts) =>
  fleet && counts ? { ...counts, knownClusters: fleet.topology.known(query) } : counts;

/** What the gRPC client and server do between them, over a link that can be slow or cut. */
export function peerOf(world, replica, from, to, endpoint) {
  const identity = { uid: to.name, name: to.name };
  const link = () => ({
    isOpen: () => !world.partitions.has(`${from.name}>${to.name}`),
    delayMs: world.linkMs,
    repeatable: !to.isXpdb,
  });
  const call = (deadline, work) =>
    world.network.call(replica, deadline, link(), async () => {
      const target = to.replicas[to.asksOnly] ?? world.random.pick(to.replicas.filter(Boolean));
      if (!target) throw new Error("connection refused");
      return await within(target.clock, 1_800, undefined, (time) => work(target, time));
    });
  const hear = (query, waits) => waits && replica.fleetWaits?.hear(query, { uid: to.name, label: to.name }, waits);

  /** Only this much of a budget is on the wire. */
  function sent(query) {
    const { namespace, selector, group, sizeOptional, minReadySeconds, name, isIdle, judgesJob, forgetting } = query;
    const { namespaces, topologyKey, holdsDeletedOwners } = query;
    return {
      ...{ namespace, selector, group, sizeOptional, minReadySeconds, name, isIdle, judgesJob },
      ...{ namespaces, topologyKey, holdsDeletedOwners },
      cluster: from.name,
      forgetting: forgetting && { ...forgetting, members: [] },
    };
  }
  async function count(query, deadline, ask) {
    const { waits, ...answer } = await call(deadline, async (target, time) => {
      if (from.isXpdb) target.scheduler?.noteOlderPeer(query, from.name);
      const given = await ask(target, time);
      const counts = withKnownClusters(
        target.fleet,
        query,
        from.isXpdb && given.counts ? withoutSurplus(given.counts) : given.counts,
      );
      return { ...given, counts, waits: counts && target.fleetWaits?.report(query) };
    });
    hear(query, waits);
    return answer;
  }

  const state = (query, deadline) =>
    count(query, deadline, ({ responder }, time) => responder.state(sent(query), time));
  const estimate = (query, deadline) =>
    count(query, deadline, async ({ forecaster }, time) => ({
      identity,
      counts: await forecaster.estimateOwn(sent(query), time),
    }));
  return {
    endpoint,
    state,
    estimate: to.isXpdb ? state : estimate,
    lock: (query, holder, deadline) =>
      count(query, deadline, ({ responder }, time) => responder.lock(sent(query), holder, from.name, time)),
    unlock: (scope, holder, deadline) => call(deadline, ({ responder }, time) => responder.unlock(scope, holder, time)),
    async list(queries, deadline) {
      const caller = from === to ? undefined : { uid: from.name, name: from.name };
      const asked = queries.map((query) => ({ ...query, windows: undefined, cluster: from.name }));
      const answer = await call(deadline, (target, time) => listStates(target, caller, asked, time));
      for (const [query, waits] of answer?.waits ?? []) hear(query, waits);
      return answer && { identity, entries: answer.entries };
    },
  };
}
