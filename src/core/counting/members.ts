import { agreeOn, withLabelsOf } from "../budget/labels.js";
import { isFinished, isJob, type Pod } from "../budget/pod.js";
import { reach } from "../budget/rare-branches.js";
import { type Labels, labelValue, matches, type Selector } from "../budget/selector.js";
import { Occupancy } from "./occupancy.js";
import { poolOf, type Workload } from "./workloads.js";

/** A place for one pod. It keeps the name and the labels of the last pod that held it. */
export interface Member {
  readonly name: string;
  readonly uid: string;
  readonly labels: Labels;
  /** Its pod's own labels, while those lack one that the place still has. The place then counts under both. */
  readonly ownLabels?: Labels | undefined;
  readonly pool?: string | undefined;
  /** Where its pod is or last was, by topology key. */
  readonly domains?: Labels | undefined;
  /** Where the pod before was, until this one has been Ready. */
  readonly formerDomains?: Labels | undefined;
  /** No Ready pod has held it, so it is a place only within the scale. */
  readonly neverReady?: boolean | undefined;
  /** The askers that have forgotten it, while another still expects it. */
  readonly forgottenBy?: readonly string[] | undefined;
  /** Its owner, which we may not read, has gone. */
  readonly isAbandoned?: boolean | undefined;
}

export interface Rules {
  /** The label keys that budgets read. Other labels say nothing about which place a pod is in. */
  readonly keys: readonly string[];
  /** Beyond this many, a place ends with its pod. Undefined without a scale. */
  readonly limit: number | undefined;
  /** Whether the pod with this UID runs. One that is not this workload's is counted where it now belongs. */
  readonly exists: (uid: string) => boolean;
  readonly vacantMs: (member: Member) => number;
}

export function isUnder(selector: Selector, { labels, ownLabels }: Member): boolean {
  return matches(selector, labels) || (ownLabels !== undefined && matches(selector, ownLabels));
}

export function isPresent(pod: Pod | undefined): boolean {
  return pod !== undefined && !pod.terminating && !isFinished(pod);
}

/** Whether a Ready pod has nothing to change in its place. */
function isUpToDate({ labels, ownLabels, neverReady, forgottenBy, formerDomains }: Member, pod: Pod): boolean {
  return !ownLabels && !neverReady && !forgottenBy && !formerDomains && Bun.deepEquals(labels, pod.labels);
}

/** Brings a workload's members up to date with its pods. No step here ends a place because its pod was lost. */
class Succession {
  private readonly workload: Workload;
  private readonly rules: Rules;
  private readonly members: Map<string, Member>;
  private readonly occupancy: Occupancy;
  /** By UID, in the order in which they are taken: the oldest first, and those that a budget has forgotten last. */
  private readonly vacant: Set<string>;

  constructor(workload: Workload, known: readonly Member[], rules: Rules) {
    this.workload = workload;
    this.rules = rules;
    const members = known.filter((member) => !this.hasEnded(member));
    this.members = new Map(members.map((member) => [member.uid, member]));
    this.occupancy = new Occupancy(workload.pools, members);
    const age = (member: Member): number => (member.forgottenBy ? -1 : rules.vacantMs(member));
    const vacant = members.filter(({ uid }) => !isPresent(workload.pods.get(uid)));
    this.vacant = new Set(vacant.sort((a, b) => age(b) - age(a)).map(({ uid }) => uid));
  }

  run(): Member[] {
    const present = [...this.workload.pods.values()].filter(isPresent);
    const ready = present.filter((pod) => pod.ready);
    const unready = present.filter((pod) => !pod.ready);

    this.fillVacancies(present, (member, pod) => member.name === pod.name);
    this.place(ready);
    for (const pod of ready) this.relabel(pod);
    // A pod that is not Ready must not keep a place alive that was about to end.
    this.endSurplus();
    this.place(unready);
    return [...this.members.values()];
  }

  private hasEnded({ uid, isAbandoned }: Member): boolean {
    const pod = this.workload.pods.get(uid);
    if (isAbandoned) return !isPresent(pod);
    if (!pod) return this.rules.exists(uid);
    // A pod that is evicted may exit cleanly, and its Job still replaces it.
    return isJob(this.workload.ref) && pod.phase === "Succeeded" && !pod.terminating;
  }

  private place(pods: readonly Pod[]): void {
    const { keys, limit } = this.rules;
    this.fillVacancies(pods, (member, pod) => agreeOn(keys, member.labels, pod.labels));
    this.fillVacancies(pods, () => true);
    for (const pod of pods) {
      if (this.members.has(pod.uid)) continue;
      const pool = poolOf(this.workload, pod);
      const isWithinScale = limit === undefined || this.occupancy.total < limit || this.occupancy.unheld(pool) > 0;
      if (!pod.ready && !isWithinScale) continue;
      const neverReady = limit !== undefined && !pod.ready ? true : undefined;
      const labels = this.firstLabels(pod, pool);
      // Its scale keeps the place, in every group that it may be in, until the pod can tell which.
      if (neverReady && this.lacksOnlyLateLabels(labels)) continue;
      this.add({ name: pod.name, uid: pod.uid, labels, pool, neverReady });
    }
  }

  /** Whether a pod with these labels would be like some member, once it has those that all the members have. */
  private lacksOnlyLateLabels(own: Labels): boolean {
    const { keys } = this.rules;
    const others = keys.filter((key) => !this.isLate(key, own));
    return others.length < keys.length && this.members.values().some(({ labels }) => agreeOn(others, labels, own));
  }

  private isLate(key: string, own: Labels): boolean {
    if (labelValue(own, key) !== undefined) return false;
    return this.members.values().every(({ labels }) => labelValue(labels, key) !== undefined);
  }

  /** Where no record was needed until now, the place had its template's labels. */
  private firstLabels({ labels }: Pod, pool: string | undefined): Labels {
    const template = this.templateOf(pool);
    if (!template || agreeOn(this.rules.keys, template, labels)) return labels;
    return { ...labels, ...template };
  }

  private templateOf(pool: string | undefined): Labels | undefined {
    const { pools, owner, scale } = this.workload;
    if (scale === undefined) return undefined;
    return pool === undefined ? owner?.labels : pools.get(pool)?.template;
  }

  private fillVacancies(pods: readonly Pod[], suits: (member: Member, pod: Pod) => boolean): void {
    for (const pod of this.vacant.size > 0 ? pods : []) {
      if (this.members.has(pod.uid)) continue;
      const pool = poolOf(this.workload, pod);
      const isFree = (member: Member): boolean => member.pool === pool || this.occupancy.unwanted(member.pool) > 0;
      const vacancy = this.vacancies().find((member) => suits(member, pod) && isFree(member));
      if (!vacancy) continue;
      this.remove(vacancy);
      const domains = { domains: undefined, formerDomains: vacancy.formerDomains ?? vacancy.domains };
      this.add({ ...vacancy, ...domains, name: pod.name, uid: pod.uid, pool, forgottenBy: undefined });
    }
  }

  /**
   * Only a Ready pod changes its place's labels, or a pod could take its own loss out of a budget. And a label
   * that all the other members have is only late, as when an operator sets it once the pod has joined.
   */
  private relabel(pod: Pod): void {
    const member = this.members.get(pod.uid);
    if (!member || isUpToDate(member, pod)) return;
    const { keys } = this.rules;
    // A budget that reads only the template's labels has needed no record, and so its keys are not among these.
    const readKeys = new Set([...keys, ...Object.keys(this.templateOf(member.pool) ?? {})]);
    const late = [...readKeys].filter((key) => this.isLate(key, pod.labels));
    const labels = withLabelsOf(member.labels, late, pod.labels);
    const whileLate = late.length > 0 && { ownLabels: pod.labels, forgottenBy: member.forgottenBy };
    this.members.set(pod.uid, {
      name: pod.name,
      uid: pod.uid,
      labels,
      pool: member.pool,
      domains: member.domains,
      isAbandoned: member.isAbandoned,
      ...whileLate,
    });
    if (agreeOn(keys, member.labels, labels) || this.isSurplus(member)) return;

    // A follower that takes over from a lost leader trades places with it: what is missing now is a follower.
    const isDown = ({ uid }: Member): boolean => this.vacant.has(uid) || !this.workload.pods.get(uid)?.ready;
    const lost = this.members.values().find((other) => isDown(other) && agreeOn(keys, other.labels, labels));
    if (!lost) return;
    reach("a pod trades places with one that is down");
    this.members.set(lost.uid, { ...lost, labels: withLabelsOf(member.labels, keys, lost.labels) });
  }

  private endSurplus(): void {
    const { limit = Number.POSITIVE_INFINITY } = this.rules;
    if (this.occupancy.total <= limit) return;
    const neverReady = [...this.members.values()].filter((member) => member.neverReady);
    for (const member of new Set([...neverReady, ...this.vacancies()])) {
      const isUnproven = member.neverReady && !this.workload.pools.get(member.pool ?? "")?.isSettled;
      if (this.isSurplus(member) || (isUnproven && this.occupancy.total > limit)) this.remove(member);
    }
  }

  private isSurplus({ pool }: Member): boolean {
    return this.occupancy.surplusIn(pool, this.rules.limit) > 0;
  }

  private vacancies(): IteratorObject<Member> {
    return this.vacant.values().map((uid) => this.members.get(uid) as Member);
  }

  private add(member: Member): void {
    this.members.set(member.uid, member);
    this.occupancy.add(member.pool);
  }

  private remove({ uid, pool }: Member): void {
    this.members.delete(uid);
    this.vacant.delete(uid);
    this.occupancy.remove(pool);
  }
}

/** `known` is undefined for a workload of which nothing is stored. */
export function currentMembers(workload: Workload, known: readonly Member[] | undefined, rules: Rules): Member[] {
  const members = new Succession(workload, known ?? [], rules).run();
  // A Job keeps the pods that it has replaced, and a scale tells of a loss by itself.
  if (known || workload.scale !== undefined || isJob(workload.ref)) return members;
  const lost = [...workload.pods.values()].filter((pod) => !isPresent(pod) && pod.phase !== "Succeeded");
  return [...members, ...lost.map(({ name, uid, labels }) => ({ name, uid, labels }))];
}
