import { plain } from "../../core/model/text.js";
import { BoundedMap } from "../../support/bounded-map.js";
import { messageOf } from "../../support/errors.js";
import { sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { systemClock } from "../../support/time/system-clock.js";
import { type Api, hasStatus } from "../client/api.js";
import { pathOf, RESOURCES } from "../client/resources.js";

const MAX_QUEUED = 1_000;
const MAX_REMEMBERED = 4_096;
/** As client-go does, allow each object a burst for each reason, and then a trickle. */
const BURST = 25;
const REFILL_MS = 10_000;
/** Lets the disruption itself reach the API server first, and lets repeats fold into one write. */
const DELAY_MS = 100;

export interface KubeEvent {
  readonly kind: "Pod" | "XPodDisruptionBudget";
  readonly object: { readonly namespace: string; readonly name: string; readonly uid: string };
  readonly type: "Normal" | "Warning";
  readonly reason: string;
  readonly message: string;
}

export interface Recorder {
  /** Returns at once. Events are best effort; the log has every decision. */
  record(event: KubeEvent): void;
  flushed(): Promise<void>;
}

export function createRecorder(api: Api, instance: string, onError: (message: string) => void): Recorder {
  const queue = new Map<string, { readonly event: KubeEvent; times: number }>();
  const written = new BoundedMap<{ readonly name: string; readonly count: number }>(MAX_REMEMBERED);
  const fullAt = new BoundedMap<number>(MAX_REMEMBERED);
  let flushing: Promise<void> | undefined;

  function takeToken({ object, reason }: KubeEvent): boolean {
    const key = `${object.uid}/${reason}`;
    const next = Math.max(fullAt.get(key) ?? 0, performance.now()) + REFILL_MS;
    if (next - performance.now() > BURST * REFILL_MS) return false;
    fullAt.set(key, next);
    return true;
  }

  async function write(key: string, event: KubeEvent, times: number, deadline: Deadline): Promise<void> {
    const { kind, object, type, reason, message } = event;
    const now = new Date().toISOString().replace(/\.\d+/, "");
    const earlier = written.get(key);
    if (earlier) {
      const count = earlier.count + times;
      const path = pathOf(RESOURCES.Event, object.namespace, earlier.name);
      const patched = await api.call("PATCH", path, deadline, { count, lastTimestamp: now }).catch((error) => {
        if (!hasStatus(error, 404)) throw error;
      });
      if (patched) return void written.set(key, { name: earlier.name, count });
    }
    const name = `${object.name.slice(0, 200).replace(/[-.]+$/, "")}.${crypto.randomUUID().slice(-12)}`;
    await api.call("POST", pathOf(RESOURCES.Event, object.namespace), deadline, {
      metadata: { name },
      involvedObject: {
        apiVersion: RESOURCES[kind].apiVersion,
        kind,
        namespace: object.namespace,
        name: object.name,
        uid: object.uid,
      },
      type,
      reason,
      message: plain(message, 1024),
      source: { component: "x-pdb" },
      reportingComponent: "x-pdb",
      reportingInstance: instance.slice(0, 128),
      firstTimestamp: now,
      lastTimestamp: now,
      count: times,
    });
    written.set(key, { name, count: times });
  }

  async function flush(): Promise<void> {
    await sleep(systemClock, DELAY_MS);
    for (const [key, { event, times }] of queue) {
      queue.delete(key);
      await within(systemClock, 5_000, undefined, (deadline) => write(key, event, times, deadline)).catch((error) =>
        onError(`cannot record an event: ${messageOf(error)}`),
      );
    }
    flushing = undefined;
  }

  return {
    record(event) {
      const key = [event.object.uid, event.reason, event.message].join("/");
      const queued = queue.get(key);
      if (queued) queued.times++;
      else if (queue.size < MAX_QUEUED && takeToken(event)) queue.set(key, { event, times: 1 });
      if (queue.size > 0) flushing ??= flush();
    },
    flushed: async () => await flushing,
  };
}
