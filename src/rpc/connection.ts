import type { ClientHttp2Stream, Http2Session } from "node:http2";
import { isIP, type LookupFunction } from "node:net";
import type { DescMessage, DescMethodUnary, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import { Code, ConnectError, type Transport } from "@connectrpc/connect";
import { createGrpcTransport, Http2SessionManager } from "@connectrpc/connect-node";
import type { Deadline } from "../support/time/deadline.js";
import { type Material, tlsOptionsOf } from "../support/tls/material.js";
import { type Endpoint, formatEndpoint } from "./endpoint.js";

const MAX_RESPONSE_BYTES = 4 * 1024 * 1024;
/** A ping gets this long, and as long again as the handshake took, which was two round trips. */
const PING_MS = 300;

export interface ConnectionOptions {
  readonly endpoint: Endpoint;
  readonly address: string;
  readonly material: Material;
  readonly minVersion: "TLSv1.2" | "TLSv1.3";
  /** A call that finds the connection idle for this long checks that it still leads anywhere. */
  readonly checkAfterIdleMs: number;
}

/** The certificate is still verified against the endpoint's name. Only the choice among its addresses is ours. */
function resolvingTo(address: string): LookupFunction {
  const family = isIP(address);
  return (_host, options, callback) => {
    queueMicrotask(() => (options.all ? callback(null, [{ address, family }]) : callback(null, address, family)));
  };
}

/** Connect's gRPC transport, over one HTTP/2 connection to one address. */
export class Connection {
  readonly address: string;
  private readonly options: ConnectionOptions;
  private readonly sessions: Http2SessionManager;
  private readonly transport: Transport;
  private session: Http2Session | undefined;
  private handshakeMs = 0;
  private answeredAt: number | undefined;
  private callsInFlight = 0;
  private isRetired = false;

  constructor(options: ConnectionOptions) {
    const baseUrl = `https://${formatEndpoint(options.endpoint)}`;
    const tls = { ...tlsOptionsOf(options.material), minVersion: options.minVersion };
    this.address = options.address;
    this.options = options;
    this.sessions = new Http2SessionManager(baseUrl, {}, { ...tls, lookup: resolvingTo(options.address) });
    this.transport = createGrpcTransport({
      baseUrl,
      acceptCompression: [],
      readMaxBytes: MAX_RESPONSE_BYTES,
      sessionManager: {
        authority: this.sessions.authority,
        request: async (...request) => this.watch(await this.sessions.request(...request)),
        notifyResponseByteRead: (stream) => this.sessions.notifyResponseByteRead(stream),
      },
    });
  }

  /** Resolves when the TLS handshake is done. */
  async establish(): Promise<this> {
    const began = performance.now();
    if ((await this.sessions.connect()) === "error") throw ConnectError.from(this.sessions.error(), Code.Unavailable);
    this.handshakeMs = performance.now() - began;
    return this;
  }

  /** Connect would reopen a closed connection, but to the same address, which may have left DNS by then. */
  isUsableWith(material: Material): boolean {
    const isOpen = ["open", "idle"].includes(this.sessions.state()) && !this.session?.closed;
    return isOpen && !this.isRetired && this.options.material === material;
  }

  hasAnsweredSince(time: number): boolean {
    return this.answeredAt !== undefined && this.answeredAt >= time;
  }

  async call<I extends DescMessage, O extends DescMessage>(
    method: DescMethodUnary<I, O>,
    request: MessageInitShape<I>,
    deadline: Deadline,
  ): Promise<MessageShape<O>> {
    const stopChecking = this.checkIfIdle();
    this.callsInFlight++;
    try {
      const timeoutMs = Math.max(1, Math.ceil(deadline.remaining()));
      const { message } = await this.transport.unary(method, deadline.signal, timeoutMs, undefined, request);
      return message;
    } finally {
      stopChecking?.();
      this.callsInFlight--;
      if (this.isRetired) this.retire();
    }
  }

  /** Takes no new calls, and closes when those in flight have ended. */
  retire(): void {
    this.isRetired = true;
    if (this.callsInFlight === 0) this.sessions.abort();
  }

  private watch(stream: ClientHttp2Stream): ClientHttp2Stream {
    this.session = stream.session;
    return stream.once("response", () => {
      this.answeredAt = performance.now();
    });
  }

  /**
   * A balancer may forget an idle connection and tell neither end. So a ping goes along with the first call
   * after a pause, and if nothing comes back that call fails while there is time to try it again. grpc-go
   * hangs up on pings that no answer lies between, which rules out pinging at an interval.
   */
  private checkIfIdle(): (() => void) | undefined {
    if (this.callsInFlight > 0 || this.answeredAt === undefined || !this.session || this.session.destroyed) return;
    if (performance.now() - this.answeredAt < this.options.checkAfterIdleMs) return;

    const giveUp = (): void => this.sessions.abort(new ConnectError("a ping went unanswered", Code.Unavailable));
    const timer = setTimeout(giveUp, PING_MS + this.handshakeMs);
    const stop = (): void => clearTimeout(timer);
    this.session.ping(stop);
    return stop;
  }
}
