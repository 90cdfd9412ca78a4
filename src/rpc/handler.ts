import type { Http2ServerRequest } from "node:http2";
import { type ConnectRouter, createContextValues, type Interceptor } from "@connectrpc/connect";
import { compressionBrotli, compressionGzip, connectNodeAdapter } from "@connectrpc/connect-node";
import type { Metrics } from "../telemetry/metrics.js";
import type { TlsServerOptions } from "../tls/server.js";
import { allowOnly, CALLER, callerNames } from "./callers.js";
import { createHandlerLimiter, limitCompression, MAX_REQUEST_BYTES } from "./limits.js";
import { observe } from "./observe.js";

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
    routes(router) {
      routes(router);
      router.handlers.splice(0, router.handlers.length, ...router.handlers.map(createHandlerLimiter()));
    },
    acceptCompression: [compressionGzip, compressionBrotli].map(limitCompression),
    readMaxBytes: MAX_REQUEST_BYTES,
    interceptors: [measure, allowOnly(allowedPeers)],
    contextValues(request) {
      const connection = (request as Http2ServerRequest).stream.session ?? request;
      return createContextValues().set(CALLER, callerNames(connection, request.socket));
    },
  });
}
