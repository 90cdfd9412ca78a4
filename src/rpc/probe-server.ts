import { DisruptionProbeService } from "../../gen/disruptionprobe/v1/disruptionprobe_pb.js";
import { messageOf } from "../support/errors.js";
import { watchCredentials } from "../support/tls/credentials.js";
import { mutualPathsIn, pathsIn } from "../support/tls/material.js";
import { listenTls } from "../support/tls/server.js";
import { createRpcHandler } from "./handler.js";
import { serveReflection } from "./reflection.js";

export interface ProbeQuestion {
  readonly podName: string;
  readonly podNamespace: string;
  readonly xpdbName: string;
  readonly xpdbNamespace: string;
  /** Aborts when the guard stops waiting, after at most 2 s. */
  readonly signal: AbortSignal;
}

/** The reason reaches whoever tried to disrupt the pod. */
export type ProbeDecision = boolean | { readonly allowed: boolean; readonly reason?: string };

export interface ProbeOptions {
  /** Holds tls.crt and tls.key, from a CA that the guards trust. They are reloaded when they change. */
  readonly certsDir: string;
  /** 0 picks a free one. */
  readonly port: number;
  /** Every interface if left out. */
  readonly host?: string;
  /** Accept only callers with a certificate from a CA in `certsDir`'s ca.crt. */
  readonly requireClientCertificate?: boolean;
}

export interface ProbeServer {
  readonly port: number;
  /** Finishes the calls in flight. */
  close(): Promise<void>;
}

/** Serves `decide` as a DisruptionProbeService over TLS. Only `true` allows: an error thrown refuses. */
export async function serveProbe(
  decide: (question: ProbeQuestion) => ProbeDecision | Promise<ProbeDecision>,
  { certsDir, port, host, requireClientCertificate }: ProbeOptions,
): Promise<ProbeServer> {
  const credentials = watchCredentials({
    paths: requireClientCertificate ? mutualPathsIn(certsDir) : pathsIn(certsDir, undefined),
    onRejected: (message) => console.error(`keeping the last good certificates: ${message}`),
  });
  const handler = createRpcHandler({
    allowedPeers: [],
    routes(router) {
      serveReflection(router, [DisruptionProbeService]);
      router.service(DisruptionProbeService, {
        async isDisruptionAllowed({ podName, podNamespace, xpdbName, xpdbNamespace }, { signal }) {
          try {
            const decision = await decide({ podName, podNamespace, xpdbName, xpdbNamespace, signal });
            const { allowed, reason } = typeof decision === "object" ? decision : { allowed: decision, reason: "" };
            return { isAllowed: allowed === true, reason };
          } catch (error) {
            return { error: messageOf(error) || "the probe failed" };
          }
        },
      });
    },
  });
  const server = await listenTls({ credentials, host, port, minVersion: "TLSv1.2", allowHTTP1: false, handler });
  return {
    port: server.port,
    async close() {
      await server.close();
      credentials.stop();
    },
  };
}
