import type { Query } from "../budget/counts.js";
import { keysOf } from "../budget/group.js";
import { agreeOn } from "../budget/labels.js";
import { type Domains, withDomain } from "./domains.js";
import { type Absences, forget, forgettable } from "./forgetting.js";
import { currentMembers, isPresent, type Member, type Rules } from "./members.js";
import { Occupancy } from "./occupancy.js";
import { type Asker, idOfAsker, type OwnerRecord } from "./records.js";
import { type Import, withImported } from "./selector-records.js";
import { hasOrdinals, INDEX_KEYS, templatesOf, type Workload } from "./workloads.js";

const MAX_ASKERS = 256;

/** One workload's members, as one budget sees them. */
export interface Membership {
  readonly workload: Workload;
  readonly members: readonly Member[];
  readonly forgettable: ReadonlySet<Member>;
  /** Beyond this many, a place ends with its pod. Undefined without a scale. */
  readonly limit: number | undefined;
  /** What should be stored. Undefined if all of it can be worked out. */
  readonly record: OwnerRecord | undefined;
}

export interface Knowledge {
  readonly query: Query;
  readonly recordName: string;
  readonly stored: OwnerRecord | undefined;
  readonly imports: readonly Import[];
  readonly exists: Rules["exists"];
  readonly absences: Absences;
  readonly domains: Domains | undefined;
}

/** Whether the workload's templates tell the labels of all its members, as far as these keys go. */
export function followsTemplate(workload: Workload, members: readonly Member[], keys: readonly string[]): boolean {
  const [first, ...others] = templatesOf(workload);
  const read = hasOrdinals(workload) ? keys.filter((key) => !INDEX_KEYS.includes(key)) : keys;
  if (!first || !others.every((template) => agreeOn(read, first, template))) return false;
  return members.every(({ labels, ownLabels }) => !ownLabels && agreeOn(read, first, labels));
}

function withAsker(askers: OwnerRecord["askers"], query: Query): OwnerRecord["askers"] {
  const asker = {
    keys: keysOf(query),
    forgetSeconds: query.forgetting?.afterSeconds,
    isIdle: query.isIdle || undefined,
    needsDomains: query.topologyKey ? true : undefined,
  };
  return Object.fromEntries(Object.entries({ ...askers, [idOfAsker(query)]: asker }).slice(-MAX_ASKERS));
}

const keysOfAll = (askers: readonly Asker[]): string[] => [...new Set(askers.flatMap(({ keys }) => keys))];

/**
 * A DaemonSet's number falls when a node is tainted or deleted, which nobody asked of the DaemonSet. So its places
 * last until they are forgotten, unless someone has changed where it runs.
 */
function limitOf({ owner, scale }: Workload, stored: OwnerRecord | undefined): number | undefined {
  if (scale === undefined || !owner?.daemon) return scale;
  const { placement, misscheduled } = owner.daemon;
  if (!stored?.peak) return scale + misscheduled;
  const wasMoved = placement && stored.peak.placement && placement !== stored.peak.placement;
  return wasMoved ? scale : Math.max(scale, stored.peak.places);
}

/** A Job replaces no more pods than it still needs. Its status may be ahead of our cache, so only a save acts on that. */
function withinJobsNeed({ owner, pods }: Workload, members: readonly Member[]): readonly Member[] {
  const unneeded = members.length - (owner?.stillNeeds ?? members.length);
  if (unneeded <= 0) return members;
  const ended = new Set(members.filter(({ uid }) => !isPresent(pods.get(uid))).slice(0, unneeded));
  return members.filter((member) => !ended.has(member));
}

function recordOf(
  workload: Workload,
  members: readonly Member[],
  rest: Pick<OwnerRecord, "namespace" | "askers" | "peak">,
): OwnerRecord | undefined {
  const { ref, isBesideScale, isHeld, scale, pools } = workload;
  const askers = Object.values(rest.askers);
  // No template tells where a pod was, and a held workload may lose its template at any time.
  const isNeeded = isHeld || rest.peak || askers.some(({ needsDomains }) => needsDomains);
  const isLikeTemplate = !isNeeded && followsTemplate(workload, members, keysOfAll(askers));
  if (isLikeTemplate && scale !== undefined && new Occupancy(pools, members).total <= scale) return undefined;
  // An empty record still says that a Failed pod has been forgotten.
  const hasFailedPod = (): boolean =>
    workload.owner?.stillNeeds === undefined && workload.pods.values().some(({ phase }) => phase === "Failed");
  if (members.length === 0 && !(scale === undefined && hasFailedPod())) return undefined;
  return {
    ...rest,
    ref: { apiVersion: ref.apiVersion, kind: ref.kind, name: ref.name, uid: ref.uid },
    isBesideScale,
    isHeld,
    members,
  };
}

export function membershipOf(workload: Workload, knowledge: Knowledge): Membership {
  const { query, recordName, stored, exists, absences, domains } = knowledge;
  const askersById = withAsker(stored?.askers ?? {}, query);
  const askers = Object.values(askersById);
  // A budget that refuses nothing has no say in which place a pod takes, beside one that does.
  const enforced = askers.filter(({ isIdle }) => !isIdle);
  const keys = keysOfAll(enforced.length > 0 ? enforced : askers);
  const limit = limitOf(workload, stored);
  const rules = { keys, limit, exists, vacantMs: (member: Member) => absences.ms(recordName, member) };

  const own = currentMembers(workload, stored?.members, rules);
  const merged = knowledge.imports.reduce((members, each) => withImported(workload, members, each, !stored), own);
  const placed = merged === own ? own : currentMembers(workload, merged, rules);
  const members = askers.some(({ needsDomains }) => needsDomains)
    ? placed.map((member) => withDomain(member, workload.pods.get(member.uid), domains))
    : placed;

  const absent = forgettable(workload, members);
  absences.note(recordName, absent);
  const seconds = new Map(absent.map((member) => [member, rules.vacantMs(member) / 1_000]));
  const { expected, kept } = forget(workload, members, seconds, { query, askers });

  const daemon = workload.scale === undefined ? undefined : workload.owner?.daemon;
  const peak = daemon && {
    places: Math.min(limit ?? 0, kept.length),
    placement: daemon.placement ?? stored?.peak?.placement,
  };
  const rest = { namespace: query.namespace, askers: askersById, peak: workload.owner ? peak : stored?.peak };
  const record = recordOf(workload, withinJobsNeed(workload, kept), rest);
  return { workload, members: expected, forgettable: new Set(absent), limit, record };
}
