// Finds the containers that an update of a pod would stop.

import { DEADLINE, type Restart } from "../core/model/reservation.js";
import {
  type Container,
  type ContainerStatus,
  digestOfContainers,
  type PodObject,
  type Resources,
} from "../kube/objects/pod.js";

/** Other init containers have finished, and are not run again. */
function runningContainers({ spec }: PodObject): Container[] {
  const sidecars = (spec?.initContainers ?? []).filter(({ restartPolicy }) => restartPolicy === "Always");
  return [...sidecars, ...(spec?.containers ?? [])];
}

/** A container with no limit of its own runs under the pod's. */
function resourcesOf({ resources }: Container, { spec }: PodObject): Resources {
  return { requests: resources?.requests, limits: { ...spec?.resources?.limits, ...resources?.limits } };
}

function restartsToResize({ resizePolicy }: Container, from: Resources, to: Resources): boolean {
  return (resizePolicy ?? []).some(
    ({ resourceName: name, restartPolicy }) =>
      restartPolicy === "RestartContainer" &&
      (from.requests?.[name] !== to.requests?.[name] || from.limits?.[name] !== to.limits?.[name]),
  );
}

/** A container that is not running, or that an update puts back to what it runs, may never count a restart. */
function willStop(next: Container, status: ContainerStatus | undefined, after: PodObject, before: PodObject): boolean {
  if (status ? status.state?.waiting : before.status?.phase === "Pending") return false;
  const previous = runningContainers(before).find(({ name }) => name === next.name) ?? next;
  if (previous.image !== next.image && status?.image !== next.image) return true;
  const isResizing = before.status?.conditions?.some(({ type }) => type === "PodResizeInProgress");
  const running = (!isResizing && status?.resources) || resourcesOf(previous, before);
  return restartsToResize(next, running, resourcesOf(next, after));
}

function lowersDeadline({ spec: before }: PodObject, { spec: after }: PodObject): boolean {
  const never = Number.POSITIVE_INFINITY;
  return (after?.activeDeadlineSeconds ?? never) < (before?.activeDeadlineSeconds ?? never);
}

/** Undefined if the update stops no container. */
export function restartOf(before: PodObject, after: PodObject): Restart | undefined {
  const containers = digestOfContainers(before);
  if (lowersDeadline(before, after)) return { containers, restarts: { [DEADLINE]: 0 } };

  const statuses = [...(before.status?.initContainerStatuses ?? []), ...(before.status?.containerStatuses ?? [])];
  const earlier = new Map(runningContainers(before).map((container) => [container.name, container]));
  const changed = runningContainers(after).filter((next) => {
    const previous = earlier.get(next.name) ?? next;
    return (
      previous.image !== next.image || restartsToResize(next, resourcesOf(previous, before), resourcesOf(next, after))
    );
  });
  if (changed.length === 0) return undefined;
  const restarts = changed.flatMap((next) => {
    const status = statuses.find(({ name }) => name === next.name);
    return willStop(next, status, after, before) ? [[next.name, status?.restartCount ?? 0]] : [];
  });
  return { containers, restarts: Object.fromEntries(restarts) };
}
