import { reach } from "../../support/telemetry/rare-branches.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { LocalCluster } from "../cluster/cluster.js";
import { OUTDATED } from "../messages/refusals.js";
import { isSamePod, type Pod, preActivities } from "../model/pod.js";
import type { Request } from "../model/request.js";
import type { Verdict } from "../model/verdict.js";
import { triagePod } from "../rules/triage.js";

/** A pod or a budget that changes more often than this under one request gets it refused. */
const MAX_STARTS = 5;

/** Finds the pod that a request is about, and finds it again if it changes while it is judged. */
export class PodSearch {
  /** Set if no other pod of that name will do. */
  private wantedUid: string | undefined;
  private found: Promise<Pod | undefined> | undefined;
  /** The cached pod. It may be reserved while the live read is under way, and is approved only if that shows the same. */
  private guess: Pod | undefined;
  private starts = 1;

  constructor(
    private readonly cluster: LocalCluster,
    private readonly request: Request,
  ) {
    this.wantedUid = request.uid;
    this.found = request.pod && Promise.resolve(request.pod);
  }

  /** Undefined if there is no such pod. An eviction whose UID precondition cannot hold will fail by itself. */
  async find(deadline: Deadline): Promise<Pod | undefined> {
    this.found ??= this.read(deadline);
    const pod = this.guess ?? (await this.found);
    return pod && this.isWanted(pod) ? pod : undefined;
  }

  /** Set if `find` gave a guess, which this read will confirm or not. */
  liveRead(): Promise<Pod | undefined> | undefined {
    return this.guess && this.found;
  }

  /** Whether this verdict is about a wrong guess, or about a pod or a budget that has changed since. */
  async mustStartOver(verdict: Verdict): Promise<boolean> {
    const { guess } = this;
    this.guess = undefined;
    // If the read failed, the next `find` says why.
    if (guess && !isSamePod(await this.found?.catch(() => undefined), guess)) {
      reach("the cached pod is a wrong guess");
      return true;
    }
    if (verdict !== OUTDATED || this.starts === MAX_STARTS) return false;

    this.starts++;
    this.found = undefined;
    // A restart's reservation lasts until its containers restart, which those of the pod's successor never would.
    if (this.request.action === "restart") this.wantedUid = this.request.pod?.uid;
    return true;
  }

  private read(deadline: Deadline): Promise<Pod | undefined> {
    const { namespace, name, dryRun } = this.request;
    const cached = this.cachedPod();
    // A StatefulSet reuses names, so wherever the UID can matter, or a refusal is due, only a live read will do.
    if (cached && this.isUnguarded(cached)) return Promise.resolve(cached);

    const liveRead = this.cluster.live.pod(namespace, name, deadline);
    if (cached && !dryRun && !triagePod(cached)) this.guess = cached;
    // A failed read is reported by whoever awaits it, which may be later than it fails.
    liveRead.catch(() => undefined);
    return liveRead;
  }

  private cachedPod(): Pod | undefined {
    const { Pod: pods, XPodDisruptionBudget: budgets } = this.cluster.caches;
    if (!pods.isFresh() || !budgets.isFresh()) return undefined;
    const pod = pods.get(this.request.namespace, this.request.name);
    return pod && this.isWanted(pod) ? pod : undefined;
  }

  private isUnguarded(pod: Pod): boolean {
    return this.cluster.caches.XPodDisruptionBudget.list(pod.namespace).length === 0 && preActivities(pod).length === 0;
  }

  private isWanted({ uid }: Pod): boolean {
    return !this.wantedUid || this.wantedUid === uid;
  }
}
