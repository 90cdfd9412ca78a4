import type { Http2ServerRequest } from "node:http2";
import type { DescMethod, DescService } from "@bufbuild/protobuf";
import { type ConnectRouter, type ContextValues, createContextValues, type Interceptor } from "@connectrpc/connect";
import { compressionBrotli, compressionGzip, connectNodeAdapter } from "@connectrpc/connect-node";
import type { Metrics } from "../support/telemetry/metrics.js";
import type { TlsServerOptions } from "../support/tls/server.js";
import { assertAllowed, CALLER, callerNames } from "./callers.js";
import { createAllowances, limitCompression, limitHandler, MAX_REQUEST_BYTES } from "./limits.js";
import { observe } from "./observe.js";
import { isPlainGrpc, serveUnary, type UnaryRoute } from "./unary-server.js";

export interface RpcHandlerOptions {
  /** A unary method may use only the `CallContext` part of its context. */
  readonly routes: (router: ConnectRouter) => void;
  readonly allowedPeers: readonly string[];
  readonly metrics?: Metrics;
}

function valuesOf(request: Http2ServerRequest): ContextValues {
  return createContextValues().set(CALLER, callerNames(request.stream.session ?? request, request.socket));
}

/** Speaks gRPC, gRPC-web and Connect. */
export function createRpcHandler({ routes, allowedPeers, metrics }: RpcHandlerOptions): TlsServerOptions["handler"] {
  const newAllowance = createAllowances();
  const unary = new Map<string, UnaryRoute>();

  function admit<T>(method: DescMethod, values: ContextValues, call: () => Promise<T>): Promise<T> {
    return observe(method.methodKind === "unary" ? metrics : undefined, "server", method, () => {
      assertAllowed(allowedPeers, values.get(CALLER));
      return call();
    });
  }

  function addUnary(
    { methods, typeName }: DescService,
    implementation: Partial<Record<string, UnaryRoute["handle"]>>,
  ): void {
    for (const method of methods) {
      const own = method.methodKind === "unary" && implementation[method.localName];
      if (!own) continue;
      const handle: UnaryRoute["handle"] = (request, context) =>
        admit(method, context.values, () => own(request, context));
      unary.set(`/${typeName}/${method.name}`, { method, handle });
    }
  }

  const intercept: Interceptor = (next) => (request) =>
    admit(request.method, request.contextValues, () => next(request));
  const connect = connectNodeAdapter({
    routes(router) {
      const service: ConnectRouter["service"] = (desc, implementation, options) => {
        addUnary(desc, implementation as Parameters<typeof addUnary>[1]);
        return router.service(desc, implementation, options);
      };
      routes({ ...router, service });
      router.handlers.splice(
        0,
        router.handlers.length,
        ...router.handlers.map((each) => limitHandler(each, newAllowance)),
      );
    },
    acceptCompression: [compressionGzip, compressionBrotli].map(limitCompression),
    readMaxBytes: MAX_REQUEST_BYTES,
    interceptors: [intercept],
    contextValues: (request) => valuesOf(request as Http2ServerRequest),
  });

  return (request, response) => {
    const route = isPlainGrpc(request) && unary.get(request.url);
    if (route) serveUnary(request, route, valuesOf(request), newAllowance());
    else connect(request, response);
  };
}
