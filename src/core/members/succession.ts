import { reach } from "../../support/telemetry/rare-branches.js";
import { isJob, isPresent, type Pod } from "../model/pod.js";
import { agreeOn, type Labels, labelValue, withLabelsOf } from "../model/selector.js";
import type { Member } from "./records.js";
import { Members, type OwnedPods, poolOf } from "./workload.js";

export interface Rules {
  /** The label keys that budgets read. Other labels say nothing about which member a pod is. */
  readonly keys: readonly string[];
  /** Beyond this many, a member ends with its pod. Undefined without a scale. */
  readonly limit: number | undefined;
  /** Whether the pod with this UID runs. One that is not this workload's is counted where it now belongs. */
  readonly exists: (uid: string) => boolean;
  readonly vacantMs: (member: Member) => number;
}

/** Whether a Ready pod has nothing to change in its member. */
function isUpToDate({ labels, ownLabels, neverReady, forgottenBy, formerDomains }: Member, pod: Pod): boolean {
  return !ownLabels && !neverReady && !forgottenBy && !formerDomains && Bun.deepEquals(labels, pod.labels);
}

/** Brings a workload's members up to date with its pods. No step here ends a member because its pod was lost. */
class Succession {
  private readonly members: Members;
  /** By UID, in the order in which they are filled: the oldest first, and those that a budget has forgotten last. */
  private readonly vacant: Set<string>;

  constructor(
    private readonly workload: OwnedPods,
    known: readonly Member[],
    private readonly rules: Rules,
  ) {
    const members = known.filter((member) => !this.hasEnded(member));
    this.members = new Members(workload.pools, rules.limit, members);
    const age = (member: Member): number => (member.forgottenBy ? -1 : rules.vacantMs(member));
    const vacant = members.filter(({ uid }) => !isPresent(workload.pods.get(uid)));
    this.vacant = new Set(vacant.sort((a, b) => age(b) - age(a)).map(({ uid }) => uid));
  }

  run(): Members {
    const present: Pod[] = [];
    const ready: Pod[] = [];
    const unready: Pod[] = [];
    for (const pod of this.workload.pods.values()) {
      if (!isPresent(pod)) continue;
      present.push(pod);
      (pod.ready ? ready : unready).push(pod);
    }

    this.fillVacancies(present, (member, pod) => member.name === pod.name);
    this.makeMembers(ready);
    for (const pod of ready) this.relabel(pod);
    // A pod that is not Ready must not keep a member alive that was about to end.
    this.endSurplus();
    this.makeMembers(unready);
    return this.members;
  }

  private hasEnded({ uid, isAbandoned }: Member): boolean {
    const pod = this.workload.pods.get(uid);
    if (isAbandoned) return !isPresent(pod);
    if (!pod) return this.rules.exists(uid);
    // A pod that is evicted may exit cleanly, and its Job still replaces it.
    return isJob(this.workload.ref) && pod.phase === "Succeeded" && !pod.terminating;
  }

  private makeMembers(pods: readonly Pod[]): void {
    const { keys, limit } = this.rules;
    this.fillVacancies(pods, (member, pod) => agreeOn(keys, member.labels, pod.labels));
    this.fillVacancies(pods, () => true);
    for (const pod of pods) {
      if (this.members.get(pod.uid)) continue;
      const pool = poolOf(this.workload, pod);
      const isWithinScale = limit === undefined || this.members.total < limit || this.members.unfilled(pool) > 0;
      if (!pod.ready && !isWithinScale) continue;
      const neverReady = limit !== undefined && !pod.ready ? true : undefined;
      const labels = this.firstLabels(pod, pool);
      // The pod has no group label yet, so count it as missing in every group that it could join.
      if (neverReady && this.lacksOnlyLateLabels(labels)) continue;
      this.members.put({ name: pod.name, uid: pod.uid, labels, pool, neverReady });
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

  /** Where no record was needed until now, the member had its template's labels. */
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
      if (this.members.get(pod.uid)) continue;
      const pool = poolOf(this.workload, pod);
      const isFree = (member: Member): boolean => member.pool === pool || this.members.unwanted(member.pool) > 0;
      const vacancy = this.vacancies().find((member) => suits(member, pod) && isFree(member));
      if (!vacancy) continue;
      this.remove(vacancy);
      const domains = { domains: undefined, formerDomains: vacancy.formerDomains ?? vacancy.domains };
      this.members.put({ ...vacancy, ...domains, name: pod.name, uid: pod.uid, pool, forgottenBy: undefined });
    }
  }

  /**
   * Only a Ready pod changes its member's labels, or a pod could take its own loss out of a budget. And a label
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
    this.members.put({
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
    this.members.put({ ...lost, labels: withLabelsOf(member.labels, keys, lost.labels) });
  }

  private endSurplus(): void {
    const { limit = Number.POSITIVE_INFINITY } = this.rules;
    if (this.members.total <= limit) return;
    const neverReady = [...this.members.values()].filter((member) => member.neverReady);
    for (const member of new Set([...neverReady, ...this.vacancies()])) {
      const isUnproven = member.neverReady && !this.workload.pools.get(member.pool ?? "")?.isFixed;
      if (this.isSurplus(member) || (isUnproven && this.members.total > limit)) this.remove(member);
    }
  }

  private isSurplus({ pool }: Member): boolean {
    return this.members.surplusIn(pool) > 0;
  }

  private vacancies(): IteratorObject<Member> {
    return this.vacant.values().map((uid) => this.members.get(uid) as Member);
  }

  private remove(member: Member): void {
    this.members.remove(member);
    this.vacant.delete(member.uid);
  }
}

/** `known` is undefined for a workload of which nothing is stored. */
export function currentMembers(workload: OwnedPods, known: readonly Member[] | undefined, rules: Rules): Members {
  const members = new Succession(workload, known ?? [], rules).run();
  // A Job keeps the pods that it has replaced, and a scale tells of a loss by itself.
  if (known || workload.scale !== undefined || isJob(workload.ref)) return members;
  const lost = [...workload.pods.values()].filter((pod) => !isPresent(pod) && pod.phase !== "Succeeded");
  for (const { name, uid, labels } of lost) members.put({ name, uid, labels });
  return members;
}
