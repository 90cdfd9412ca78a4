import { Code, ConnectError } from "@connectrpc/connect";
import { waitAtMost } from "../support/time/clock.js";
import { unlessAborted } from "../support/time/deadline.js";
import { systemClock } from "../support/time/system-clock.js";
import type { Addresses } from "./addresses.js";
import type { Connection } from "./connection.js";

/** How long one address may try alone, as in RFC 8305. */
const HEAD_START_MS = 250;

/**
 * Connects to the first address that completes a TLS handshake. The runtime's own race between addresses
 * ends with the TCP handshake, so one that accepts connections and stays silent would always win it.
 */
export async function dial(
  addresses: Addresses,
  open: (address: string) => Connection,
  signal: AbortSignal,
): Promise<Connection> {
  const tooLate = (): Error => new ConnectError("no connection was made in time", Code.DeadlineExceeded);
  const opened: Connection[] = [];
  const handshakes: Promise<Connection>[] = [];
  let winner: Connection | undefined;
  try {
    for (const address of await unlessAborted(addresses.inOrder(), signal, tooLate)) {
      if (winner || signal.aborted) break;
      const connection = open(address);
      const handshake = connection.establish().then(() => (winner ??= connection));
      opened.push(connection);
      handshakes.push(handshake);
      await waitAtMost(systemClock, HEAD_START_MS, Promise.race([handshake, Promise.any(handshakes)]));
    }
    return await unlessAborted(Promise.any(handshakes), signal, tooLate);
  } catch (error) {
    throw error instanceof AggregateError ? error.errors[0] : error;
  } finally {
    const overtaken = winner ? opened.slice(0, opened.indexOf(winner)) : opened;
    for (const { address } of overtaken) addresses.noteSilent(address);
    for (const connection of opened) if (connection !== winner) connection.retire();
  }
}
