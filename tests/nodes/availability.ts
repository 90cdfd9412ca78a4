import { watchPods } from "../support/kubelet.js";

/**
 * Records when each pod was up, by the times that Kubernetes stores. All the nodes have one clock, so the result does
 * not depend on which cluster's watch is heard first. Those times are whole seconds, so a shorter overlap can be missed.
 */
export function recordAvailability(clients) {
  const spans = new Map();
  const onPod = ({ metadata, status }) => {
    const span = spans.get(metadata.uid) ?? {};
    const ready = status.conditions?.find(({ type }) => type === "Ready");
    if (metadata.deletionTimestamp) {
      span.end ??= Date.parse(metadata.deletionTimestamp) - metadata.deletionGracePeriodSeconds * 1000;
    } else if (ready?.status === "True") span.start ??= Date.parse(ready.lastTransitionTime);
    else if (span.start) span.end ??= Date.parse(ready.lastTransitionTime);
    spans.set(metadata.uid, span);
  };
  const watches = clients.map((client) => watchPods(client, onPod));
  const served = () => [...spans.values()].filter(({ start }) => start);
  const ends = () => served().flatMap(({ end }) => end ?? []);
  const upAt = (time) => served().filter(({ start, end }) => start <= time && !(end <= time)).length;
  return {
    departures: () => ends().length,
    fewestUp: () => Math.min(...ends().map(upAt)),
    [Symbol.asyncDispose]: () => Promise.all(watches.map((watch) => watch[Symbol.asyncDispose]())),
  };
}
