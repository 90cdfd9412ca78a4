import type { DescMessage, DescMethodUnary, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { Code } from "@connectrpc/connect";
import type { Metrics } from "../support/telemetry/metrics.js";
import { type Deadline, unlessAborted, within } from "../support/time/deadline.js";
import { systemClock } from "../support/time/system-clock.js";
import type { Material } from "../support/tls/material.js";
import { Addresses, type Resolve, resolveByDns } from "./addresses.js";
import { Connection, type ConnectionOptions } from "./connection.js";
import { dial } from "./dial.js";
import { CallFailed, describeFailure } from "./failure.js";
import { observe } from "./observe.js";

/** No call waits longer than this, so a later one does better to start afresh. */
const DIAL_MS = 2_000;
/** A call that is ended sooner than this says nothing about its address. */
const SILENCE_MS = 400;

export interface ChannelOptions extends Pick<ConnectionOptions, "endpoint" | "minVersion" | "checkAfterIdleMs"> {
  readonly material: () => Material;
  readonly metrics?: Metrics | undefined;
  readonly resolve?: Resolve;
}

/** Another connection may lead to another replica. It cannot mend what a working one has answered, such as a denial. */
function isWorthRetrying({ wasAnswered, code }: CallFailed): boolean {
  return !wasAnswered || code === Code.Unavailable;
}

/**
 * gRPC calls to one endpoint. They share one connection, which is replaced when it breaks, goes silent
 * or leads to a replica that cannot answer, and when the certificates change.
 */
export class Channel {
  private readonly options: ChannelOptions;
  private readonly addresses: Addresses;
  private current: Connection | undefined;
  private dialling: Promise<Connection> | undefined;
  private isClosed = false;

  constructor(options: ChannelOptions) {
    this.options = options;
    this.addresses = new Addresses(options.endpoint.host, options.resolve ?? resolveByDns);
  }

  /** Tries twice at most, so the method must be safe to repeat. It throws only `CallFailed`. */
  call<I extends DescMessage, O extends DescMessage>(
    method: DescMethodUnary<I, O>,
    request: MessageInitShape<I>,
    deadline: Deadline,
  ): Promise<MessageShape<O>> {
    const allowedMs = deadline.remaining();
    const send = (connection: Connection): Promise<MessageShape<O>> => connection.call(method, request, deadline);
    return observe(this.options.metrics, "client", method, async () => {
      const first = await this.tryOnce(send, this.connection(), deadline, allowedMs);
      if (!(first instanceof CallFailed)) return first;
      // A millisecond may be left when Connect's own timer ends the call.
      if (!isWorthRetrying(first) || deadline.remaining() <= 1) throw first;

      const second = await this.tryOnce(send, this.dialling ?? this.connection(), deadline, allowedMs);
      if (!(second instanceof CallFailed)) return second;
      throw first.wasAnswered && !second.wasAnswered ? first : second;
    });
  }

  /**
   * Makes a new connection, which a Service may give to another replica. The old one serves until then,
   * because the trouble may be only one budget's, and the others must not wait for a handshake.
   */
  tryAnotherReplica(): void {
    if (this.current) this.addresses.noteFailing(this.current.address);
    void this.connect();
  }

  close(): void {
    this.isClosed = true;
    this.current?.retire();
  }

  private async tryOnce<T>(
    send: (connection: Connection) => Promise<T>,
    connecting: Promise<Connection>,
    deadline: Deadline,
    allowedMs: number,
  ): Promise<T | CallFailed> {
    const began = performance.now();
    let connection: Connection | undefined;
    try {
      connection = await unlessAborted(connecting, deadline.signal, () => new Error("not connected in time"));
      const response = await send(connection);
      this.addresses.noteWorking(connection.address);
      return response;
    } catch (error) {
      const wasAccepted = connection?.hasAnsweredSince(0) ?? false;
      const failure = describeFailure(error, { allowedMs, isOutOfTime: deadline.signal.aborted, wasAccepted });
      if (connection) this.learnFrom(failure, connection, began);
      return failure;
    }
  }

  private learnFrom(failure: CallFailed, connection: Connection, began: number): void {
    if (failure.wasAnswered) {
      if (failure.code === Code.Unavailable && connection === this.current) this.tryAnotherReplica();
      return;
    }
    if (failure.code !== Code.DeadlineExceeded) {
      this.addresses.noteFailing(connection.address);
      connection.retire();
      return;
    }
    // One slow call says nothing while others are answered. Silence for a whole call is the sign of a dead connection.
    if (connection.hasAnsweredSince(began)) return;
    if (performance.now() - began >= SILENCE_MS) this.addresses.noteSilent(connection.address);
    connection.retire();
  }

  private connection(): Promise<Connection> {
    return this.current?.isUsableWith(this.options.material()) ? Promise.resolve(this.current) : this.connect();
  }

  /** All calls share one dial, so it has a deadline of its own. */
  private connect(): Promise<Connection> {
    if (this.dialling) return this.dialling;
    this.dialling = this.replaceConnection().finally(() => {
      this.dialling = undefined;
    });
    // Each call that waits for it reports its failure, and there may be none.
    this.dialling.catch(() => undefined);
    return this.dialling;
  }

  private async replaceConnection(): Promise<Connection> {
    const open = (address: string): Connection =>
      new Connection({ ...this.options, address, material: this.options.material() });
    const connection = await within(systemClock, DIAL_MS, undefined, ({ signal }) =>
      dial(this.addresses, open, signal),
    );
    this.current?.retire();
    this.current = connection;
    if (this.isClosed) connection.retire();
    return connection;
  }
}
