import { READY } from "../../src/sandbox/controllers.js";

/** Calls `onPod` with every event of the namespace's pods, until it is disposed. */
export function watchPods(client, onPod) {
  const stopping = new AbortController();
  const onLine = (line) => {
    const { type, object } = JSON.parse(line);
    if (type !== "BOOKMARK") onPod(object, type === "DELETED");
  };
  const forever = { signal: stopping.signal, remaining: () => 0 };
  // Without bookmarks a watch can be silent for five minutes, and Bun's fetch then gives up on it.
  const watching = client.api
    .stream(`${client.path("Pod")}?watch=true&allowWatchBookmarks=true`, forever, onLine)
    .catch((error) => {
      if (!stopping.signal.aborted) throw error;
    });
  return { [Symbol.asyncDispose]: () => stopping.abort() ?? watching };
}

/**
 * Stands in for the kubelets of several clusters: each new pod turns Ready after `readyMs`. It records the
 * order in which pods went, and the fewest that were Ready at once.
 */
export function runKubelets(clusters, readyMs) {
  const [ready, seen, timers] = [new Set(), new Set(), []];
  const kubelets = { departures: [], fewestReady: Number.POSITIVE_INFINITY, ready };
  const watches = clusters.map((cluster) =>
    watchPods(cluster, ({ metadata: { name, uid, deletionTimestamp }, status }, deleted) => {
      if (deleted || deletionTimestamp) {
        if (ready.delete(uid)) kubelets.departures.push({ cluster: cluster.name, name, at: performance.now() });
        kubelets.fewestReady = Math.min(kubelets.fewestReady, ready.size);
      } else if (!seen.has(uid) && status.phase === "Running") ready.add(uid);
      else if (!seen.has(uid)) {
        const start = () =>
          cluster.call("PATCH", cluster.path("Pod", name, "status"), { metadata: { uid }, status: READY });
        timers.push(setTimeout(() => ready.add(uid) && start().catch(() => ready.delete(uid)), readyMs));
      }
      seen.add(uid);
    }),
  );
  return Object.assign(kubelets, {
    async [Symbol.asyncDispose]() {
      timers.forEach(clearTimeout);
      for (const watch of watches) await watch[Symbol.asyncDispose]();
    },
  });
}
