import type { X509Certificate } from "node:crypto";
import { proxyFromEnvironment } from "../kube/client/proxy.js";
import { formatEndpoint } from "../rpc/endpoint.js";
import { messageOf } from "../support/errors.js";
import type { Log } from "../support/telemetry/log.js";
import type { Metrics } from "../support/telemetry/metrics.js";
import { type Credentials, watchCredentials } from "../support/tls/credentials.js";
import { type Material, type MaterialPaths, mutualPathsIn, pathsIn } from "../support/tls/material.js";
import type { Settings } from "./settings.js";

export type Role = "webhook" | "controller";

export function certificatePaths(flags: Settings, role: Role): MaterialPaths {
  return role === "webhook"
    ? pathsIn(flags["webhook-certs-dir"], flags["webhook-client-ca"] || undefined)
    : mutualPathsIn(flags["controller-certs-dir"]);
}

/** Loads one role's certificates, and keeps the log and the metrics told about them. */
export function openCertificates(flags: Settings, role: Role, log: Log, metrics: Metrics): Credentials {
  const labels = { certificate: role };
  let credentials: Credentials;
  try {
    credentials = watchCredentials({
      paths: certificatePaths(flags, role),
      onLoaded: ({ leaf }) => log.info("certificates reloaded", { ...labels, expires: leaf.validToDate.toISOString() }),
      onRejected(error) {
        metrics.xpdb_certificate_reload_errors_total.inc(labels);
        log.error("keeping the last good certificates", { ...labels, error });
      },
    });
  } catch (error) {
    throw new Error(`the ${role} certificates (--${role}-certs-dir) are unusable: ${messageOf(error)}`);
  }
  metrics.xpdb_certificate_reload_errors_total.inc(labels, 0);
  metrics.onScrape(() => {
    const { leaf, authorities } = credentials.current();
    const expiry = (certificate: X509Certificate): number => certificate.validToDate.getTime() / 1000;
    const gauge = metrics.xpdb_certificate_expiry_timestamp_seconds;
    gauge.set(labels, expiry(leaf));
    if (role === "controller") gauge.set({ certificate: "ca" }, Math.max(...authorities.map(expiry)));
  });
  return credentials;
}

export const SELF_SIGNED =
  "the controller certificate is self-signed and is the only CA in ca.crt, so no peer with a certificate of its own can talk to this guard";

/** What a SelfSigned issuer makes. The guard would turn ready, and never get an answer from a peer. */
export function trustsOnlyItself({ leaf, authorities }: Material): boolean {
  return authorities.every(({ fingerprint256 }) => fingerprint256 === leaf.fingerprint256);
}

export function warnOfPeerSetup(flags: Settings, material: Material, log: Log): void {
  const peers = flags["remote-endpoints"].map(formatEndpoint);
  if (peers.length > 0 && trustsOnlyItself(material)) {
    log.warn(
      `${SELF_SIGNED}. Set controller.tls.certManager.issuerRef to an issuer with the same CA in every cluster.`,
    );
  }
  const proxied = peers.filter((peer) => proxyFromEnvironment(`https://${peer}`, process.env));
  if (proxied.length > 0)
    log.warn(`HTTPS_PROXY is only for the API server, so these peers are dialled directly: ${proxied.join(", ")}`);
}
