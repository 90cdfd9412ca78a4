import { type Clock, sleep } from "../../support/time/clock.js";
import { within } from "../../support/time/deadline.js";
import { DEFAULT_GRACE_SECONDS, type Pod } from "../budget/pod.js";
import { messageOf } from "../budget/verdict.js";
import type { Mirrors } from "../cache/mirrors.js";
import { watchedKindOf } from "../cache/owner.js";
import { isPresent } from "../counting/members.js";
import { POLL_MS } from "./timing.js";
import { WAKE_ANNOTATION, type WakerOptions } from "./waker.js";

/** Beyond a pod's grace period: for the delete to commit, and for the kubelet to act. */
const MARGIN_MS = 60_000;
const WRITE_MS = 5_000;

export interface SuccessorWakerOptions extends Pick<WakerOptions, "annotatePod" | "newUuid" | "onWoken" | "onError"> {
  readonly mirrors: Pick<Mirrors, "Pod" | "StatefulSet">;
  readonly wakesControllers: boolean;
  readonly clock: Clock;
}

/**
 * A new StatefulSet backs off while a deleted one's pod has the name that it needs, and its controller takes no notice
 * when that pod goes. So once it has gone, we annotate one of the new owner's own pods.
 */
export class SuccessorWaker {
  private readonly options: SuccessorWakerOptions;
  /** The UIDs of the pods whose end it waits for. */
  private readonly awaited = new Set<string>();

  constructor(options: SuccessorWakerOptions) {
    this.options = options;
  }

  /** For a pod that has been let go, by a count or by an override, under a budget that holds deleted owners. */
  noteApproved(pod: Pod): void {
    const { wakesControllers, onError } = this.options;
    if (!wakesControllers || !pod.owner || watchedKindOf(pod.owner) !== "StatefulSet" || this.awaited.has(pod.uid))
      return;
    this.awaited.add(pod.uid);
    void this.wakeOnceGone(pod)
      .catch((error) => onError(`cannot wake a controller in namespace ${pod.namespace}: ${messageOf(error)}`))
      .then(() => this.awaited.delete(pod.uid));
  }

  private async wakeOnceGone({ namespace, name, uid, owner, delays }: Pod): Promise<void> {
    const { mirrors, annotatePod, clock, newUuid, onWoken } = this.options;
    const giveUpAt = clock.now() + 1_000 * (delays?.graceSeconds ?? DEFAULT_GRACE_SECONDS) + MARGIN_MS;
    while (mirrors.Pod.get(namespace, name)?.uid === uid && clock.now() < giveUpAt) await sleep(clock, POLL_MS);

    const successor = mirrors.StatefulSet.get(namespace, owner?.name ?? "");
    if (!successor || successor.uid === owner?.uid || mirrors.Pod.get(namespace, name)) return;
    const own = mirrors.Pod.withKey(namespace, successor.uid).find(isPresent);
    if (!own) return;
    await within(clock, WRITE_MS, undefined, (deadline) =>
      annotatePod(own, { [WAKE_ANNOTATION]: newUuid().slice(-12) }, deadline),
    );
    onWoken(own);
  }
}
