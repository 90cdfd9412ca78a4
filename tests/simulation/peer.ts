import { createQuery } from "../../src/core/model/query.js";
import { within } from "../../src/support/time/deadline.js";

/** Only this much of a query is on the wire. ListStates also has the members to forget. */
const sent = (query, cluster, members = []) =>
  createQuery({ ...query, cluster, windows: [], forgetting: query.forgetting && { ...query.forgetting, members } });

/** Carries calls to another cluster's real handlers, over a link that can be slow or cut. */
export function peerOf(world, replica, from, to, endpoint) {
  const caller = { name: from.name, takesTurns: !from.isGoOriginal };
  const link = () => ({
    isOpen: () => !world.partitions.has(`${from.name}>${to.name}`),
    delayMs: world.linkMs,
    repeatable: !to.isGoOriginal,
  });
  const call = (deadline, work) =>
    world.network.call(replica, deadline, link(), async () => {
      const target = to.replicas[to.asksOnly] ?? world.random.pick(to.replicas.filter(Boolean));
      if (!target) throw new Error("connection refused");
      const answer = await within(target.clock, 1_800, undefined, (time) => work(target.service, time));
      return { answer, identity: target.service.identity };
    });
  const hear = (scope, waits) => waits && replica.turns?.hear(scope, { uid: to.name, label: to.name }, waits);

  function summaryOf(query, { summary, specSummary, knownClusters, waits }) {
    const scopes = summary.counts ? [query, ...(summary.groups ?? []).map(({ scope }) => scope)] : [];
    for (const scope of scopes) hear(scope, waits.get(scope.selector.key) ?? []);
    return { ...summary, specSummary, counts: summary.counts && { ...summary.counts, knownClusters } };
  }

  return {
    endpoint,
    async state(query, deadline) {
      const ask = (service, time) => service.state(sent(query, from.name), caller, time);
      const { answer, identity } = await call(deadline, ask);
      hear(query, answer.waits);
      return { identity, counts: answer.counts };
    },
    async lock(query, holder, deadline) {
      const ask = (service, time) => service.lock(sent(query, from.name), holder, caller, time);
      const { answer, identity } = await call(deadline, ask);
      hear(query, answer.state?.waits);
      return { ...answer, identity, counts: answer.state?.counts };
    },
    unlock: async (scope, holder, deadline) =>
      (await call(deadline, (service, time) => service.unlock(scope, holder, time))).answer,
    async list(queries, deadline) {
      const asked = queries.map(({ query, hasPods }) => ({
        query: sent(query, from.name, query.forgetting.members),
        hasPods,
      }));
      const ask = async (service, time) => await service.list?.(asked, { uid: from.name, name: from.name }, time);
      const { answer, identity } = await call(deadline, ask);
      return answer && { identity, summaries: answer.map((listed, index) => summaryOf(queries[index].query, listed)) };
    },
  };
}
