import type { Http2ServerRequest } from "node:http2";
import { type ConnectRouter, type ContextValues, createContextValues, type Interceptor } from "@connectrpc/connect";
import { compressionBrotli, compressionGzip, connectNodeAdapter } from "@connectrpc/connect-node";
import type { Metrics } from "../support/telemetry/metrics.js";
import type { TlsServerOptions } from "../support/tls/server.js";
import { assertAllowed, CALLER, callerNames } from "./callers.js";
import { BodyLimiter, limitCompression, MAX_REQUEST_BYTES } from "./limits.js";
import { observe } from "./observe.js";

export interface RpcHandlerOptions {
  readonly routes: (router: ConnectRouter) => void;
  readonly allowedPeers: readonly string[];
  readonly metrics?: Metrics;
}

function valuesOf(request: Http2ServerRequest): ContextValues {
  return createContextValues().set(CALLER, callerNames(request.stream.session ?? request, request.socket));
}

/** Speaks gRPC, gRPC-web and Connect. */
export function createRpcHandler({ routes, allowedPeers, metrics }: RpcHandlerOptions): TlsServerOptions["handler"] {
  const bodies = new BodyLimiter();
  const admit: Interceptor = (next) => (request) =>
    observe(request.stream ? undefined : metrics, "server", request.method, () => {
      assertAllowed(allowedPeers, request.contextValues.get(CALLER));
      return next(request);
    });
  return connectNodeAdapter({
    routes(router) {
      routes(router);
      for (const [index, handler] of router.handlers.entries()) router.handlers[index] = bodies.limit(handler);
    },
    acceptCompression: [compressionGzip, compressionBrotli].map(limitCompression),
    readMaxBytes: MAX_REQUEST_BYTES,
    interceptors: [admit],
    contextValues: (request) => valuesOf(request as Http2ServerRequest),
  });
}
