import type { X509Certificate } from "node:crypto";
import { messageOf } from "../budget/verdict.js";
import type { Log } from "../telemetry/log.js";
import type { Metrics } from "../telemetry/metrics.js";
import { type Credentials, watchCredentials } from "../tls/credentials.js";
import { type MaterialPaths, mutualPathsIn, pathsIn } from "../tls/material.js";
import type { ServeFlags } from "./flags.js";

export type Role = "webhook" | "controller";

export function certificatePaths(flags: ServeFlags, role: Role): MaterialPaths {
  return role === "webhook"
    ? pathsIn(flags["webhook-certs-dir"], flags["webhook-client-ca"] || undefined)
    : mutualPathsIn(flags["controller-certs-dir"]);
}

/** Loads one role's certificates, and keeps the log and the metrics told about them. */
export function openCertificates(flags: ServeFlags, role: Role, log: Log, metrics: Metrics): Credentials {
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
