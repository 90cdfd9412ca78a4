import type { Http2ServerRequest } from "node:http2";
import { type ConnectRouter, createContextValues, type Interceptor } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import type { Metrics } from "../telemetry/metrics.js";
import type { TlsServerOptions } from "../tls/server.js";
import { allowOnly, CALLER, callerNames } from "./callers.js";
import { observe } from "./observe.js";

export const MAX_REQUEST_BYTES = 1024 * 1024;

export interface RpcHandlerOptions {
  readonly routes: (router: ConnectRouter) => void;
  readonly allowedPeers: readonly string[];
  readonly metrics?: Metrics;
}

/** Speaks gRPC, gRPC-web and Connect. */
export function createRpcHandler({ routes, allowedPeers, metrics }: RpcHandlerOptions): TlsServerOptions["handler"] {
  const measure: Interceptor = (next) => (request) =>
    request.stream ? next(request) : observe(metrics, "server", request.method, () => next(request));
  return connectNodeAdapter({
    routes,
    readMaxBytes: MAX_REQUEST_BYTES,
    interceptors: [measure, allowOnly(allowedPeers)],
    contextValues(request) {
      const connection = (request as Http2ServerRequest).stream.session ?? request;
      return createContextValues().set(CALLER, callerNames(connection, request.socket));
    },
  });
}
