import { NO_ENTRIES } from "../../src/leases/entries.js";
import { NAMESPACE } from "./cluster.js";

export function editBudget({ random, expected, setBudget }) {
  const room = random.int(1, Math.min(3, expected));
  const percent = `${Math.floor((100 * room) / expected)}%`;
  const limit = random.pick([
    { maxUnavailable: room },
    { maxUnavailable: percent },
    { minAvailable: expected - room },
    { minAvailable: random.int(1, expected - 1) },
    { minAvailable: "60%" },
  ]);
  const pacing = random.pick(["Serial", "Parallel", undefined]);
  const unreachablePeerPolicy = random.pick(["Block", "CountAsDown"]);
  setBudget(limit, () => ({
    pacing: pacing ?? random.pick(["Serial", "Parallel"]),
    unreachablePeerPolicy,
    ...(random.chance(0.15) &&
      random.pick([{ suspend: true }, { enforcement: "Warn" }, { unhealthyPodEvictionPolicy: "AlwaysAllow" }])),
  }));
}

/** The things that can happen, each as often as it is listed. */
export function misfortunes(world) {
  const { random, scheduler, note } = world;
  const anyPod = (cluster) => random.pick([...cluster.pods.values()]);

  function disrupt(cluster, pod = anyPod(cluster), repeats = 2) {
    const action = random.pick(["eviction", "eviction", "delete", "delete", "collection-delete"]);
    const share = random.pick([0, 0, 0.001, random.next(), random.between(0.93, 1), undefined]);
    void world.disrupt(cluster, pod, action, share);
    if (repeats > 0 && random.chance(0.2))
      scheduler.after(random.between(0, 6_000), () => disrupt(cluster, pod, repeats - 1));
  }

  function race() {
    for (const cluster of world.clusters) {
      for (let count = random.int(0, 2); count > 0; count--)
        scheduler.after(random.between(0, 20), () => disrupt(cluster));
    }
  }

  /** A delete commits at the last moment, unseen by the caches, and others ask just as its reservation may lapse. */
  function ambush(cluster) {
    const pod = anyPod(cluster);
    void world.disrupt(cluster, pod, "eviction", random.between(0.97, 1));
    scheduler.after(random.between(31_000, 34_000), () => {
      note(`${cluster.name}: the watches of its pods are silent`);
      for (const replica of cluster.replicas) if (random.chance(0.8)) replica?.objects.stall(12_000);
    });
    scheduler.after(random.between(38_000, 42_000), race);
  }

  function failPod(cluster) {
    const { uid, name } = anyPod(cluster);
    note(`${cluster.name}: ${name} (${uid}) stops being Ready`);
    cluster.change(uid, { ready: false });
    // People remove the pods that fail, at times before any cache has heard of it.
    scheduler.after(random.between(0, random.pick([10, 2_000])), () => disrupt(cluster, cluster.pods.get(name)));
    scheduler.after(random.between(0, 40_000), () => cluster.recover(uid));
  }

  function annotate(cluster) {
    cluster.change(anyPod(cluster).uid, { marks: { "xpdb.form3.tech/allow-disruption": "simulated" } });
  }

  function kill(cluster) {
    if (cluster.mustStayUp) return;
    const slot = random.int(0, cluster.replicas.length - 1);
    note(`${cluster.name}/${slot} is killed`);
    cluster.replicas[slot] = undefined;
    scheduler.after(random.between(0, random.pick([200, 8_000])), () => world.startMissingReplicas(cluster));
  }

  /** One direction only, so that it looks different from each side. */
  function partition(from) {
    const links = world.clusters
      .filter(() => random.chance(0.6))
      .map((to) => (random.chance(0.5) ? `${from.name}>${to.name}` : `${to.name}>${from.name}`));
    note(`no calls get through: ${links.join(" ")}`);
    for (const link of links) world.partitions.add(link);
    scheduler.after(random.between(0, 20_000), () => links.map((link) => world.partitions.delete(link)));
  }

  function lag(cluster) {
    const replica = random.pick(cluster.replicas);
    const ms = random.between(0, 25_000);
    const cutOff = random.chance(0.3);
    if (!replica) return;
    note(`${replica.name}: its ${cutOff ? "API server is" : "watches are"} silent for ${(ms / 1000).toFixed(1)} s`);
    replica.objects.stall(ms);
    replica.leaseEvents.stall(ms);
    if (cutOff) replica.cutUntil = scheduler.now() + ms;
  }

  /** A deleted Lease lives on in the replicas' memory, so that fault comes only while they all watch and stay up. */
  async function tamper(cluster) {
    const stored = await cluster.leases.read(NAMESPACE);
    if (!stored || !cluster.replicas.every(Boolean)) return;
    if (random.chance(0.3)) {
      note(`${cluster.name}: the Lease is overwritten with nonsense`);
      return await cluster.leases.write(NAMESPACE, NO_ENTRIES, stored, "nonsense");
    }
    note(`${cluster.name}: the Lease is deleted by hand`);
    cluster.mustStayUp = true;
    await cluster.leases.remove(NAMESPACE, stored);
    for (const replica of cluster.replicas) replica.leaseEvents.flush();
  }

  const faults = [
    failPod,
    annotate,
    kill,
    kill,
    partition,
    partition,
    lag,
    lag,
    lag,
    tamper,
    ambush,
    () => editBudget(world),
  ];
  if (world.mutant.favours) return [race, ambush].filter(({ name }) => name === world.mutant.favours);
  const chosen = faults.filter(() => random.chance(0.5));
  return [...Array(8).fill((cluster) => disrupt(cluster)), race, race, ...chosen];
}
