import { messageOf } from "../core/budget/verdict.js";
import type { RecordStore } from "../core/cache/records.js";
import type { Api } from "../kube/client/api.js";
import {
  createPeerReportStore,
  type PeerReport,
  type PeerState,
  RENEW_MS,
  reportNameOf,
} from "../kube/storage/peer-reports.js";
import type { CallOutcome } from "../rpc/peer-client.js";
import { sleep } from "../support/time/clock.js";
import { type Deadline, within } from "../support/time/deadline.js";
import { systemClock as clock } from "../support/time/system-clock.js";

/** A change is written within this time, and no more often. */
const ROUND_MS = 1_000;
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
  private readonly store: RecordStore<PeerReport>;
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
    const attempt = (
      ms: number,
      until: AbortSignal | undefined,
      work: (deadline: Deadline) => Promise<void>,
    ): Promise<void> =>
      within(clock, ms, until, work).catch((error) => {
        if (!until?.aborted) onError(`cannot report on the peers: ${messageOf(error)}`);
      });

    await sleep(clock, ROUND_MS, signal);
    await attempt(WRITE_MS, signal, (deadline) => this.removeAbandoned(deadline));
    while (!signal.aborted) {
      const isDue = this.peers.size === peerCount && clock.now() >= this.dueAt;
      if (isDue) await attempt(WRITE_MS, signal, (deadline) => this.write(deadline));
      await sleep(clock, ROUND_MS, signal);
    }
    await attempt(WITHDRAW_MS, undefined, (deadline) => this.withdraw(deadline));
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
