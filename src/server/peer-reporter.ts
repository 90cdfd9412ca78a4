import type { Store } from "../core/cache/store.js";
import type { Api } from "../kube/client/api.js";
import {
  createPeerReportStore,
  type PeerReport,
  type PeerState,
  RENEW_MS,
  reportNameOf,
} from "../kube/storage/peer-reports.js";
import type { CallOutcome } from "../rpc/peer-client.js";
import { messageOf } from "../support/errors.js";
import { type Deadline, within } from "../support/time/deadline.js";
import { Loop } from "../support/time/loop.js";
import { systemClock as clock } from "../support/time/system-clock.js";

/** A change is written within this time, and no more often. */
const INTERVAL_MS = 1_000;
const WRITE_MS = 5_000;
const WITHDRAW_MS = 1_000;
/** A replica that is killed leaves its report behind. Each one that starts deletes those that are this old. */
const ABANDONED_MS = 600_000;

export interface PeerReporterOptions {
  readonly api: Api;
  readonly namespace: string;
  readonly replica: string;
  readonly peerCount: number;
  readonly onError: (message: string) => void;
}

/** Publishes how this replica's calls to its peers go, which nobody outside the cluster's network can find out. */
export class PeerReporter {
  private readonly options: PeerReporterOptions;
  private readonly store: Store<PeerReport | undefined>;
  private readonly name: string;
  private readonly peers = new Map<string, PeerState>();
  /** Since the last write. The other calls also waited for the peer's own work. */
  private readonly fastestMs = new Map<string, number>();
  private dueAt = 0;

  constructor(options: PeerReporterOptions) {
    this.options = options;
    this.store = createPeerReportStore(options.api, options.namespace);
    this.name = reportNameOf(options.replica);
  }

  noteCall(endpoint: string, { failure, identity: given, ms }: CallOutcome): void {
    const last = this.peers.get(endpoint);
    // Not every answer names its cluster.
    const identity = given ?? last?.identity;
    if (!last || last.failure !== failure || last.identity?.uid !== identity?.uid) this.dueAt = 0;
    if (!failure) this.fastestMs.set(endpoint, Math.min(ms, this.fastestMs.get(endpoint) ?? ms));
    this.peers.set(endpoint, { endpoint, failure, identity, roundTripMs: this.fastestMs.get(endpoint) });
  }

  /** Resolves once the signal has aborted and the report is withdrawn. */
  async run(signal: AbortSignal): Promise<void> {
    const { peerCount, onError } = this.options;
    let isFirst = true;
    const step = async (stopping: AbortSignal): Promise<number> => {
      const isDue = this.peers.size === peerCount && clock.now() >= this.dueAt;
      if (isDue) await within(clock, WRITE_MS, stopping, (deadline) => this.write(deadline));
      if (isFirst) {
        isFirst = false;
        await within(clock, WRITE_MS, stopping, (deadline) => this.removeAbandoned(deadline));
      }
      return INTERVAL_MS;
    };
    await new Loop({ clock, step, task: "report on the peers", retryMs: INTERVAL_MS, onError }).run(
      signal,
      INTERVAL_MS,
    );
    await within(clock, WITHDRAW_MS, undefined, (deadline) => this.withdraw(deadline)).catch((error) =>
      onError(`cannot report on the peers: ${messageOf(error)}`),
    );
  }

  private async write(deadline: Deadline): Promise<void> {
    const { api, namespace, replica } = this.options;
    const peers = [...this.peers.values()];
    // Set first, so that a write that fails is not repeated every second.
    this.dueAt = clock.now() + RENEW_MS;
    this.fastestMs.clear();
    const previous = await this.store.read(this.name, deadline);
    await this.store.write(this.name, { namespace, replica, writtenAt: api.serverTime(), peers }, previous, deadline);
  }

  private async withdraw(deadline: Deadline): Promise<void> {
    const own = await this.store.read(this.name, deadline);
    if (own) await this.store.remove(own, deadline);
  }

  private async removeAbandoned(deadline: Deadline): Promise<void> {
    const { api, namespace } = this.options;
    for (const record of await this.store.list(namespace, deadline)) {
      const isAbandoned = record.value && api.serverTime() - record.value.writtenAt > ABANDONED_MS;
      if (isAbandoned) await this.store.remove(record, deadline);
    }
  }
}
