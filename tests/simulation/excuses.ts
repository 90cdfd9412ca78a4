import { selects, VIEW_MS } from "./truth.js";

/**
 * Why an approval needs no room. An "unguarded" pod needs no reservation either. A "promised" one goes even if
 * it cannot be reserved, and one that was "counted" only if it is.
 */
export const EXCUSES = {
  "its client had left": "unguarded",
  "its pod had been replaced": "unguarded",
  "its pod is a Job's, whose size is not modelled": "unguarded",
  "x-pdb gave it": "unguarded",
  "its pod was already going": "unguarded",
  "no budget covered its pod all along": "unguarded",
  "the guard has --dry-run": "promised",
  "its budget was suspended or only warned": "promised",
  "its pod was Pending": "promised",
  "its pod was preempted": "promised",
  "its owner was deleted": "promised",
  "its pod had the override": "promised",
  "its budget lets unready pods go": "promised",
  "its budget lets deletes pass": "promised",
  "its pod was not Ready, and its owner was whole without it": "counted",
};

/** The pod as it was at any moment while it was asked about. A version is undefined once it has gone. */
function versionsOf(truth, { cluster, pod, askedAt, at }) {
  const states = truth.statesDuring(cluster, pod.app, askedAt, at);
  return {
    pods: [pod, ...states.map(({ pods }) => pods.find(({ uid }) => uid === pod.uid))],
    lostOwner: states.some(({ ownerUid }) => ownerUid !== pod.owner.uid),
  };
}

function wasWholeWithout(truth, { cluster, pod, askedAt, at }) {
  const states = truth.statesDuring(cluster, pod.app, askedAt - VIEW_MS, at);
  const scale = Math.min(...states.map((state) => state.scale));
  return states.some(({ pods }) => pods.filter((it) => it.ready && it.uid !== pod.uid).length >= scale);
}

/** Either why the approval is excused, or the names of the budgets that it must satisfy in every view that its guard may have had. */
export function obligationsOf(truth, approval) {
  const { cluster, pod, askedAt, at } = approval;
  if (approval.isVoidBecause) return { excuse: approval.isVoidBecause };
  if (cluster.workloads.get(pod.app).kind === "Job")
    return { excuse: "its pod is a Job's, whose size is not modelled" };
  if (cluster.isGoOriginal) return { excuse: "x-pdb gave it" };
  const { pods, lostOwner } = versionsOf(truth, approval);
  if (pods.some((it) => !it || it.terminating || it.phase === "Failed")) return { excuse: "its pod was already going" };

  const covering = [...truth.budgetNames]
    .map((name) => truth.specsDuring(cluster, name, askedAt - VIEW_MS, at))
    .filter((specs) => specs.every((spec) => spec && pods.every((it) => selects(spec, it))));
  const enforced = covering.filter((specs) => specs.every((spec) => !spec.suspend && spec.enforcement !== "Warn"));
  const lostForMs = at - cluster.workloads.get(pod.app).ownerLostAt.get(pod.owner.uid);
  const unless = (budgets, isLenient) => budgets.filter((specs) => !specs.some(isLenient));
  const holding = unless(
    enforced,
    (spec) =>
      lostOwner && (spec.deletedOwnerPolicy !== "Hold" || lostForMs >= 995 * (spec.forgetMissingAfterSeconds ?? 900)),
  );
  const guarding = unless(holding, (spec) => approval.isDelete && spec.deletePolicy === "Allow");
  const judging = unless(
    guarding,
    (spec) => spec.unhealthyPodEvictionPolicy === "AlwaysAllow" && pods.some((it) => !it.ready),
  );
  const applies = {
    "no budget covered its pod all along": covering.length === 0,
    "the guard has --dry-run": cluster.neverRefuse,
    "its budget was suspended or only warned": enforced.length === 0,
    "its pod was Pending": pods.some((it) => it.phase === "Pending"),
    "its pod was preempted": pods.some((it) => it.disruptedBy),
    "its owner was deleted": holding.length === 0,
    "its pod had the override": pods.some((it) => it.marks?.["xpdb.form3.tech/allow-disruption"]),
    "its budget lets deletes pass": guarding.length === 0,
    "its budget lets unready pods go": judging.length === 0,
    "its pod was not Ready, and its owner was whole without it":
      pods.some((it) => !it.ready) && wasWholeWithout(truth, approval),
  };
  const excuse = Object.keys(applies).find((why) => applies[why]);
  if (excuse) return { excuse };
  return { budgets: judging.map(([{ name }]) => name), shards: [...new Set(pods.map(({ labels }) => labels.shard))] };
}
