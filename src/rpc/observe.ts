import type { DescMethod } from "@bufbuild/protobuf";
import { Code, ConnectError } from "@connectrpc/connect";
import type { Metrics } from "../support/telemetry/metrics.js";
import { CallFailed } from "./failure.js";

/** Counts and times one unary call, under the names that go-grpc-middleware uses. */
export async function observe<T>(
  metrics: Metrics | undefined,
  side: "server" | "client",
  method: DescMethod,
  call: () => Promise<T>,
): Promise<T> {
  if (!metrics) return await call();
  const labels = { grpc_type: "unary", grpc_service: method.parent.typeName, grpc_method: method.name };
  const began = performance.now();
  let code = "OK";
  metrics[`grpc_${side}_started_total`].inc(labels);
  try {
    return await call();
  } catch (error) {
    code = Code[error instanceof CallFailed ? error.code : ConnectError.from(error).code];
    throw error;
  } finally {
    metrics[`grpc_${side}_handled_total`].inc({ ...labels, grpc_code: code });
    metrics[`grpc_${side}_handling_seconds`].observe(labels, (performance.now() - began) / 1000);
  }
}
