import { NAMESPACE } from "./cluster.js";

/** Known mistakes, planted around the real parts. `favours` names the misfortune that exposes each soonest. */
export const MUTANTS = {
  "counting before reserving": {
    favours: "race",
    context({ table, fleet }) {
      const early = new WeakMap();
      return {
        table: {
          ...table,
          async reserve(scope, reservations, lock, deadline) {
            early.set(deadline, await fleet.survey(scope, undefined, deadline));
            return await table.reserve(scope, reservations, lock, deadline);
          },
        },
        fleet: {
          ...fleet,
          survey: async (scope, holder, deadline) =>
            (!holder && early.get(deadline)) || (await fleet.survey(scope, holder, deadline)),
        },
      };
    },
  },

  "dropping a reservation when one replica sees the pod go": {
    favours: "ambush",
    onPod({ table, cache }, pod) {
      if (!pod.terminating) return;
      const [budget] = cache.mirrors.XPodDisruptionBudget.list(NAMESPACE);
      const drop = async () => {
        const ids = table.peek(budget).reservations.flatMap(({ uid, id }) => (uid === pod.uid ? id : []));
        await table.release(NAMESPACE, ids);
      };
      drop().catch(() => undefined);
    },
  },

  "lapsing without a live read": {
    favours: "ambush",
    // Takes it for granted that the reserved pod is still there.
    readPod: (world, cluster) => async (_, name) => {
      const { uid } =
        world.history
          .counted()
          .findLast((approval) => approval.by.name[0] === cluster.name && approval.name === name) ?? {};
      return { uid: uid ?? cluster.pods.get(name)?.uid, terminating: false };
    },
  },
};
