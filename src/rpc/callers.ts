import type { Socket } from "node:net";
import { Code, ConnectError, createContextKey } from "@connectrpc/connect";
import { plain } from "../core/model/text.js";
import { namesOf } from "../support/tls/material.js";
import { clientCertificateOf } from "../support/tls/server.js";

/** The names in the caller's certificate. */
export const CALLER = createContextKey<readonly string[]>([]);

const namesByConnection = new WeakMap<object, readonly string[]>();

export function callerNames(connection: object, socket: Socket): readonly string[] {
  const known = namesByConnection.get(connection);
  if (known) return known;
  const certificate = clientCertificateOf(socket);
  const names = certificate ? namesOf(certificate) : [];
  namesByConnection.set(connection, names);
  return names;
}

/** A pattern is a name, or `*.` and a domain, which stands for exactly one more label. */
export function isAllowedCaller(patterns: readonly string[], names: readonly string[]): boolean {
  const spellings = names.flatMap((name) =>
    name.includes("://") ? name : [name.toLowerCase(), name.toLowerCase().replace(/^[^.]+\./, "*.")],
  );
  return patterns.some((pattern) => spellings.includes(pattern.includes("://") ? pattern : pattern.toLowerCase()));
}

/** With no patterns, any certificate from the CA will do. */
export function assertAllowed(patterns: readonly string[], names: readonly string[]): void {
  if (patterns.length === 0 || isAllowedCaller(patterns, names)) return;
  const message = `no name in the client certificate (${plain(names.join(", "))}) is in --allowed-peers`;
  throw new ConnectError(message, Code.PermissionDenied);
}
