import { type Container, digestOfContainers, type Pod, type PodObject } from "./pod.js";

/** The state of a pod before an update that restarts some of its containers in place. */
export interface Restart {
  /** `Pod.containers` before the update. While the pod still has it, the update has not committed. */
  readonly containers: number;
  /** The restart count of each container that has yet to stop. */
  readonly restarts: Readonly<Record<string, number>>;
}

/** Other init containers have finished, and are not run again. */
function runningContainers({ spec }: PodObject): Container[] {
  const sidecars = (spec?.initContainers ?? []).filter(({ restartPolicy }) => restartPolicy === "Always");
  return [...sidecars, ...(spec?.containers ?? [])];
}

function restartsToResize(before: Container, after: Container): boolean {
  return (after.resizePolicy ?? []).some(
    ({ resourceName, restartPolicy }) =>
      restartPolicy === "RestartContainer" &&
      (["requests", "limits"] as const).some(
        (part) => before.resources?.[part]?.[resourceName] !== after.resources?.[part]?.[resourceName],
      ),
  );
}

/** Undefined if the update restarts no container. */
export function restartOf(before: PodObject, after: PodObject): Restart | undefined {
  const statuses = [...(before.status?.initContainerStatuses ?? []), ...(before.status?.containerStatuses ?? [])];
  const earlier = new Map(runningContainers(before).map((container) => [container.name, container]));
  const changed = runningContainers(after).flatMap((next) => {
    const previous = earlier.get(next.name) ?? next;
    const resized = restartsToResize(previous, next);
    if (!resized && previous.image === next.image) return [];
    const status = statuses.find(({ name }) => name === next.name);
    // A container that is not running, or that an update puts back to what it runs, may never count a restart.
    const stops = !status?.state?.waiting && (resized || status?.image !== next.image);
    return { name: next.name, stops, count: status?.restartCount ?? 0 };
  });
  if (changed.length === 0) return undefined;
  const restarts = Object.fromEntries(changed.filter(({ stops }) => stops).map(({ name, count }) => [name, count]));
  return { containers: digestOfContainers(before), restarts };
}

/** Whether the update has committed, its containers have restarted, and the pod is Ready again. */
export function hasRestarted(pod: Pod, { containers, restarts }: Restart): boolean {
  return (
    pod.ready &&
    pod.containers !== containers &&
    Object.entries(restarts).every(([name, count]) => (pod.restarts?.[name] ?? 0) > count)
  );
}
