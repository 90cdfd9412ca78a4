import { expect, test } from "bun:test";
import { restartOf } from "../../src/admission/restart.js";
import { hasRestarted } from "../../src/core/model/reservation.js";
import { trimPod } from "../../src/kube/objects/pod.js";
import { READY } from "../../src/sandbox/controllers.js";
import { range } from "../support/basics.js";
import { podObject } from "../support/objects.js";

const main = { name: "main", image: "db:1", resources: { limits: { cpu: "1", memory: "1Gi" } } };
const resizePolicy = [{ resourceName: "memory", restartPolicy: "RestartContainer" }];
const limits = (more) => ({ resizePolicy, resources: { limits: { ...main.resources.limits, ...more } } });

test.each([
  ["a new image", "containers", {}, { image: "db:2" }, {}, { main: 2 }],
  ["a resize whose policy restarts", "containers", {}, limits({ memory: "2Gi" }), {}, { main: 2 }],
  ["a resize whose policy does not", "containers", {}, limits({ cpu: "2" }), {}, undefined],
  ["a sidecar's new image", "initContainers", { restartPolicy: "Always" }, { image: "db:2" }, {}, { main: 2 }],
  ["a finished init container's new image", "initContainers", {}, { image: "db:2" }, {}, undefined],
  [
    "a new image for a container that never started",
    "containers",
    {},
    { image: "db:2" },
    { state: { waiting: {} } },
    {},
  ],
  ["putting back the size that still runs", "containers", {}, limits({ memory: "2Gi" }), limits({ memory: "2Gi" }), {}],
  ["putting back the image that still runs", "containers", {}, { image: "db:0" }, { image: "db:0" }, {}],
])("the restarts that are awaited after %s", (_, list, both, change, status, restarts) => {
  const pod = (container) => ({
    ...podObject({}, { containerStatuses: [{ name: "main", restartCount: 2, ...status }] }),
    spec: { [list]: [container] },
  });
  expect(restartOf(pod({ ...main, ...both }), pod({ ...main, ...both, ...change }))?.restarts).toEqual(restarts);
});

const bare = { name: "main", image: "db:1", resizePolicy };
const podLevel = (memory, container = bare) => ({ resources: { limits: { memory } }, containers: [container] });
const withDeadline = (activeDeadlineSeconds) => ({ activeDeadlineSeconds, containers: [bare] });

test.each([
  [
    "a new image for a Pending pod",
    "Pending",
    { containers: [bare] },
    { containers: [{ ...bare, image: "db:2" }] },
    {},
  ],
  ["a new limit for the whole pod", "Running", podLevel("1Gi"), podLevel("2Gi"), { main: 0 }],
  [
    "the same, where the container has its own",
    "Running",
    podLevel("1Gi", { ...main, resizePolicy }),
    podLevel("2Gi", { ...main, resizePolicy }),
    undefined,
  ],
  ["a first deadline", "Running", withDeadline(), withDeadline(60), { activeDeadlineSeconds: 0 }],
  ["a lower deadline", "Running", withDeadline(60), withDeadline(1), { activeDeadlineSeconds: 0 }],
  ["the same deadline", "Running", withDeadline(60), withDeadline(60), undefined],
])("the restarts that are awaited after %s", (_, phase, from, to, restarts) => {
  const [before, after] = [from, to].map((spec) => ({ ...podObject({}, { phase }), spec }));
  const restart = restartOf(before, after);
  expect(restart?.restarts).toEqual(restarts);
  if (restart) expect(trimPod(after).containers, "the commit must show").not.toBe(restart.containers);
});

test("a pod's digest is the one that release 0.2.0 stored in its reservations", () => {
  expect(trimPod({ ...podObject({}), spec: { containers: [main, bare] } }).containers).toBe(-596450264);
});

test("what can put off a restart is read from the pod", () => {
  const conditions = [{ type: "PodResizePending", status: "True", reason: "Deferred" }];
  const spec = { ...withDeadline(60), terminationGracePeriodSeconds: 600 };
  const { delays } = trimPod({ ...podObject({}, { conditions, startTime: "1970-01-01T00:00:01Z" }), spec });
  expect(delays).toEqual({ graceSeconds: 600, isResizeDeferred: true, deadlineAt: 61_000 });
});

test("a restart of several containers is over only when each of them has restarted", () => {
  const names = ["first", "second", "third"];
  const pod = (images, counts) => ({
    ...podObject({}, { ...READY, containerStatuses: names.map((name, at) => ({ name, restartCount: counts[at] })) }),
    spec: { containers: names.map((name, at) => ({ name, image: `${name}:${images[at]}` })) },
  });
  const before = pod([1, 1, 1], [0, 0, 0]);
  const isOver = (images, counts) =>
    hasRestarted(trimPod(pod(images, counts)), restartOf(before, pod(images, [0, 0, 0])));
  for (const late of range(3)) {
    const only = range(3).map((at) => Number(at === late));
    const allBut = only.map((count) => 1 - count);
    expect(isOver([2, 2, 2], allBut), `all but ${names[late]} have restarted`).toBe(false);
    const newImages = only.map((change) => 1 + change);
    expect([isOver(newImages, allBut), isOver(newImages, only)], `only ${names[late]} changes`).toEqual([false, true]);
  }
  expect(isOver([2, 2, 2], [1, 1, 1])).toBe(true);
});
