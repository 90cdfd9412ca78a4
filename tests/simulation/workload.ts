import { range } from "../support/basics.js";

/** How each kind of workload is owned. "LateLabel" is a StatefulSet whose operator labels a pod once it runs. */
export const KINDS = {
  StatefulSet: { apiVersion: "apps/v1", kind: "StatefulSet", hasTemplate: true },
  LateLabel: { apiVersion: "apps/v1", kind: "StatefulSet" },
  Rollout: { apiVersion: "apps/v1", kind: "ReplicaSet", hasTemplate: true },
  Scaled: { apiVersion: "tests.invalid/v1", kind: "Quorum" },
  Unscaled: { apiVersion: "tests.invalid/v1", kind: "PodSet" },
  Job: { apiVersion: "batch/v1", kind: "Job" },
};

/** One app in one cluster: its owner, and what its controller and its kubelets do. */
export function createWorkload(
  world,
  cluster,
  app,
  { kind = "StatefulSet", size = 3, labels: more, suffix = "", shards = 1, zones },
) {
  const { scheduler } = world;
  const { hasTemplate, ...type } = KINDS[kind];
  let ref: { apiVersion: string; kind: string; name: string; uid: string } | undefined;
  /** By ordinal: the shard of each member that has been moved. */
  const moved = new Map();
  const shardOf = (ordinal) => moved.get(ordinal) ?? `s${ordinal % shards}`;
  const labelsOf = (ordinal) => ({ app, ...more, ...(shards > 1 && { shard: shardOf(ordinal) }) });

  /** By ordinal: the zone of each member whose last replacement went elsewhere. */
  const rezoned = new Map();
  const zoneOf = (ordinal) =>
    rezoned.get(ordinal) ?? zones?.[(ordinal + cluster.name.charCodeAt(0) - 97) % zones.length];
  const placement = (ordinal) => zones && { zone: zoneOf(ordinal), node: `node-${zoneOf(ordinal)}` };
  for (const zone of zones ?? []) cluster.putNode(`node-${zone}`, { zone });

  function publish(fields) {
    const base = { namespace: cluster.namespace, deleting: false };
    const hasScale = kind !== "Unscaled" && kind !== "Job";
    const template = type.apiVersion === "apps/v1" ? { labels: hasTemplate ? { app } : {} } : {};
    const controller =
      kind === "Rollout" ? { ...KINDS.Scaled, name: `${app}-rollout`, uid: `${ref.uid}-top` } : undefined;
    if (controller) cluster.putOwner({ ...base, ...controller, scale: workload.size, ...fields });
    // A Rollout shrinks its ReplicaSet before it deletes a pod, and that must not look like a scale-down.
    const scale = hasScale ? workload.size - Number(kind === "Rollout" && workload.size > 1) : undefined;
    cluster.putOwner({ ...base, ...ref, scale, ...template, controller, ...fields });
    world.truth.notePods(cluster, app);
  }

  function createPod(ordinal, ready) {
    const pod = {
      namespace: cluster.namespace,
      name: `${app}-${ordinal}${suffix}`,
      uid: `${cluster.name}${world.ids++}`,
      app,
      ordinal,
    };
    const labels = kind === "LateLabel" && !ready ? {} : labelsOf(ordinal);
    const state = {
      phase: ready ? "Running" : "Pending",
      ready,
      readyAt: ready ? scheduler.now() : undefined,
      terminating: false,
      containers: 0,
    };
    // A Pending pod has no node yet.
    cluster.putPod({ ...pod, labels, owner: ref, ...state, ...(ready && placement(ordinal)) });
    if (!ready) scheduler.after(world.startMs(), () => workload.recover(pod));
  }

  function reconcile(ready = false) {
    if (!workload.ownerUid || workload.isPaused) return;
    for (let ordinal = 0; ordinal < workload.size; ordinal++) {
      if (!cluster.pods.has(`${app}-${ordinal}`)) createPod(ordinal, ready);
    }
  }

  /** Without ordinals, or once pods have traded places, nothing tells a guard which shard or zone is to lose a pod. */
  function noteSurplus() {
    if ((shards > 1 || zones) && (kind === "Scaled" || kind === "Rollout" || moved.size > 0)) workload.knownSize = 0;
  }

  const workload = {
    app,
    kind,
    size,
    shards,
    /** The size that a guard is bound to know. It cannot know of members or owners that came during the faults. */
    knownSize: size,
    ownerUid: undefined,
    /** By an owner's UID. */
    ownerLostAt: new Map(),
    isPaused: kind === "Job",
    labelsOf,
    reconcile,
    pods: () => [...cluster.pods.values()].filter((pod) => pod.app === app),
    /** The members that a guard is bound to expect. One that has moved may have traded places, and zones, with a lost one. */
    knownPlaces: () =>
      range(workload.knownSize)
        .filter((ordinal) => !moved.has(ordinal))
        .map((ordinal) => ({
          labels: labelsOf(ordinal),
          zone: rezoned.has(ordinal) || moved.size > 0 ? undefined : zoneOf(ordinal),
        })),
    /** Whether a budget that holds no deleted owner is bound to expect those too. Another budget of the app may hold one. */
    isKnownIfReleased: () =>
      workload.ownerLostAt.size === 0 || Boolean(workload.ownerUid && hasTemplate && shards === 1),
    /** The next pod of this ordinal starts in another zone. */
    rezone({ ordinal }, zone) {
      world.note(`${cluster.name}: the next ${app}-${ordinal} goes to zone ${zone}`);
      rezoned.set(ordinal, zone);
    },
    /** As an operator does when it promotes a follower. */
    moveToNextShard(pod) {
      const shard = `s${(Number(shardOf(pod.ordinal).slice(1)) + 1) % shards}`;
      world.note(`${cluster.name}: ${pod.name} (${pod.uid}) moves to ${shard}`);
      moved.set(pod.ordinal, shard);
      cluster.change(pod, { labels: labelsOf(pod.ordinal) });
    },
    /** Starts one pod beyond the scale, and returns it. Nothing replaces it when it goes. */
    surge() {
      const ordinal = Math.max(workload.size - 1, ...workload.pods().map((pod) => pod.ordinal)) + 1;
      world.note(`${cluster.name}: ${app} surges with ${app}-${ordinal}`);
      noteSurplus();
      createPod(ordinal, false);
      return cluster.pods.get(`${app}-${ordinal}`);
    },
    recover(pod) {
      const current = cluster.pods.get(pod.name);
      if (current?.phase === "Failed") return;
      const readyAt = current?.ready ? current.readyAt : scheduler.now();
      const place = !current?.node && placement(pod.ordinal);
      cluster.change(pod, { phase: "Running", ready: true, readyAt, labels: labelsOf(pod.ordinal), ...place });
    },
    commitDelete(target) {
      const pod = cluster.change(target, { terminating: true });
      if (!pod) return;
      world.note(`${cluster.name}: the delete of ${pod.name} (${pod.uid}) commits`);
      scheduler.after(world.stopMs(), () => {
        cluster.removePod(pod);
        if (hasTemplate) reconcile();
        else scheduler.after(world.stopMs(), reconcile);
      });
    },
    /** An update commits only on the version of the pod that was reviewed. */
    commitRestart(pod) {
      if (cluster.pods.get(pod.name) !== pod || !cluster.change(pod, { containers: world.ids++ })) return false;
      world.note(`${cluster.name}: the restart of ${pod.name} (${pod.uid}) commits`);
      scheduler.after(world.stopMs(), () => {
        if (cluster.pods.get(pod.name)?.restarts !== pod.restarts) return;
        cluster.change(pod, { ready: false, restarts: { main: (pod.restarts?.main ?? 0) + 1 } });
        scheduler.after(world.startMs(), () => workload.recover(pod));
      });
      return true;
    },
    scale(to) {
      if (!workload.ownerUid) return;
      world.note(`${cluster.name}: ${app} is scaled to ${to}`);
      const mayLoseOwner = world.shape?.deletedOwnerPolicy === "Hold";
      const isRemembered = kind === "Unscaled" || mayLoseOwner || (shards > 1 && kind !== "Job");
      workload.knownSize = isRemembered || workload.knownSize < workload.size ? Math.min(workload.knownSize, to) : to;
      if (to < workload.size) noteSurplus();
      workload.size = to;
      publish();
      reconcile();
    },
    /** A finalizer holds the owner for `heldMs`, and its pods until then. */
    deleteOwner(heldMs) {
      const uid = workload.ownerUid;
      if (!uid) return;
      world.note(`${cluster.name}: the owner of ${app} is being deleted`);
      workload.ownerUid = undefined;
      workload.ownerLostAt.set(uid, scheduler.now());
      if (world.shape?.deletedOwnerPolicy !== "Hold") workload.knownSize = 0;
      publish({ deleting: true });
      scheduler.after(heldMs, () => {
        for (const owner of [...cluster.owners.values()]) if (owner.uid.startsWith(uid)) cluster.removeOwner(owner);
        for (const pod of workload.pods()) if (pod.owner.uid === uid) world.deleteUntilGone(cluster, pod, "collector");
      });
    },
    createOwner(ready = false) {
      if (workload.ownerUid || cluster.owners.has(app)) return;
      ref = { ...type, name: app, uid: `${cluster.name}-owner-${world.ids++}.` };
      workload.ownerUid = ref.uid;
      if (!ready) world.note(`${cluster.name}: ${app} has a new owner`);
      if (hasTemplate && shards === 1 && world.shape?.deletedOwnerPolicy !== "Hold") workload.knownSize = workload.size;
      publish();
      if (kind === "Job") for (let ordinal = 0; ordinal < size; ordinal++) createPod(ordinal, true);
      reconcile(ready);
    },
  };
  cluster.workloads.set(app, workload);
  workload.createOwner(true);
  return workload;
}
