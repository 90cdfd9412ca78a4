const ZONES = ["x", "y", "z"];
const NAMESPACES = ["east", "shop", "west"];

/** The fields that every version of the budget has. They need remembered members, which the memory store does not keep. */
function drawShape(random, clusters) {
  if (clusters.some(({ inMemory }) => inMemory)) return {};
  return {
    ...(random.chance(0.25) && { groupBy: ["shard"] }),
    ...(random.chance(0.25) && {
      withinOneDomain: { topologyKey: "zone", maxUnavailable: random.pick([2, 3, "100%"]) },
    }),
    ...(random.chance(0.2) && { deletedOwnerPolicy: "Hold" }),
  };
}

export function drawPlan(random) {
  const hasXpdb = random.chance(0.15);
  const declaresSizes = random.chance(0.2);
  const spansNamespaces = !hasXpdb && random.chance(0.25);
  const clusters = Array.from({ length: random.int(2, 5) }, (_, index) => {
    if (hasXpdb && index === 1) return { isGoOriginal: true };
    const inMemory = random.chance(0.1);
    const expectedPods = declaresSizes && random.chance(0.6) ? random.int(1, 4) : undefined;
    return {
      expectedPods,
      namespace: spansNamespaces ? random.pick(NAMESPACES) : undefined,
      skewMs: random.pick([0, 0, -40_000, 40_000]),
      inMemory,
      replicas: inMemory ? 1 : random.int(1, 3),
      neverRefuse: index === 2 && random.chance(0.3),
    };
  });
  const timeoutMs = random.pick([1_600, 1_600, 4_000, 9_000, 9_000, 29_000]);
  const slowly =
    (...limits) =>
    () =>
      random.between(0, random.pick(limits));
  return {
    clusters,
    listedAgain: random.chance(hasXpdb ? 0.5 : 0.1) ? [hasXpdb ? 1 : random.int(0, clusters.length - 1)] : [],
    namespaces: spansNamespaces ? NAMESPACES : undefined,
    shape: drawShape(random, clusters),
    hasWiderBudget: random.chance(0.25),
    hasGoldBudget: random.chance(0.4),
    isFocused: random.chance(0.4),
    hopMs: random.pick([1, 3, 10, 20]),
    lossRate: random.pick([0, 0, 0.01, 0.08]),
    // x-pdb needs two round trips, and a test for duplicates three more.
    linkMs: random.pick([0, 0, 0, 50, hasXpdb ? 0 : 280]),
    probeMs: random.pick([5, 300]),
    drift: random.pick([0, 0.002]),
    timeoutMs,
    startMs: slowly(500, 5_000, 60_000),
    stopMs: slowly(20, 20, 3_000, 50_000),
    probeAllows: () => random.chance(0.8),
  };
}

/** x-pdb and the memory store remember nothing, so their clusters run plain StatefulSets. */
export function addDatabase({ random, addApp, shape }) {
  const kinds = ["StatefulSet", "StatefulSet", "LateLabel", "Rollout", "Scaled", "Unscaled"];
  const zoneCount = random.int(2, 3);
  addApp("db", ({ isGoOriginal, inMemory }) => ({
    kind: isGoOriginal || inMemory ? "StatefulSet" : random.pick(kinds),
    size: random.int(1, shape.groupBy ? 4 : 3),
    shards: shape.groupBy ? 2 : 1,
    zones: shape.withinOneDomain && ZONES.slice(0, zoneCount),
  }));
}

/** A second budget, for pods that are given this label. It needs no size, which no guard could know for a label that comes late. */
export const GOLD = { tier: "gold" };

export function addGoldBudget({ random, clusters }) {
  const spec = {
    selector: { matchLabels: GOLD },
    minAvailable: random.int(0, 2),
    ...(random.chance(0.5) && { probe: { endpoint: "probe" } }),
  };
  for (const cluster of clusters) if (!cluster.isGoOriginal) cluster.setBudget("gold", spec);
}

/** A budget over every pod of the namespace, which the database's pods must pass beside their own. */
export function setWiderBudget({ clusters }, spec) {
  for (const cluster of clusters)
    if (!cluster.isGoOriginal) cluster.setBudget("all", spec && { selector: { matchLabels: {} }, ...spec });
}

export function addWiderBudget(world) {
  const { random } = world;
  const probe = random.chance(0.15) && { probe: { endpoint: "probe" } };
  setWiderBudget(world, { ...drawLimit(world), pacing: random.pick(["Serial", "Parallel"]), ...probe });
}

/** A cluster that declares its size does so in every version of its budget. */
export function setDatabaseBudget(world, spec, ownSpec) {
  world.setBudget("db", { ...world.shape, ...spec }, (cluster) => ({
    expectedPods: cluster.expectedPods,
    ...ownSpec?.(cluster),
  }));
}

function drawLimit({ random, clusters }) {
  const expected = Math.max(
    2,
    clusters.reduce((sum, { workloads }) => sum + workloads.get("db").size, 0),
  );
  const room = random.int(1, Math.min(random.pick([3, 6]), expected));
  return random.pick([
    { maxUnavailable: room },
    { maxUnavailable: 1 },
    { maxUnavailable: `${Math.floor((100 * room) / expected)}%` },
    { minAvailable: expected - room },
    { minAvailable: random.int(1, expected - 1) },
    { minAvailable: "60%" },
  ]);
}

/** The faults come between the second and the fourth minute of the day. */
const WINDOWS = [
  { start: "00:02", end: "00:03" },
  { start: "23:00", end: "00:02" },
];

export function editBudget(world) {
  const { random } = world;
  const sharedLimit = random.chance(0.75) ? drawLimit(world) : undefined;
  const pacing = random.pick(["Serial", "Parallel", undefined]);
  const shared = {
    ...(random.chance(0.25) && { withinOneCluster: { maxUnavailable: random.pick([2, 3, "100%"]) } }),
    ...(random.chance(0.2) && { minReadySeconds: random.pick([2, 20]) }),
    ...(random.chance(0.15) && { windows: [random.pick(WINDOWS)] }),
    ...(random.chance(0.1) && { deletePolicy: "Allow" }),
    unreachablePeerPolicy: random.pick(["Block", "CountAsDown"]),
    ...(random.chance(0.2) && { probe: { endpoint: "probe" } }),
  };
  const waysOut = [{ suspend: true }, { enforcement: "Warn" }, { unhealthyPodEvictionPolicy: "AlwaysAllow" }];
  setDatabaseBudget(world, shared, ({ isGoOriginal }) => ({
    ...(sharedLimit ?? drawLimit(world)),
    pacing: pacing ?? random.pick(["Serial", "Parallel"]),
    ...(!isGoOriginal && random.chance(0.25) && random.pick(waysOut)),
  }));
}
