/** Below the range that the kernel gives to outgoing connections, which could otherwise take a port we chose. */
const FIRST = 20_000;
const COUNT = 12_000;

let cursor = Math.floor(Math.random() * COUNT);

/** Processes that run side by side each take their own part of the range, so that none takes a port that another has chosen. */
export function usePortsFrom(share: number): void {
  cursor = Math.floor(share * COUNT);
}

/** A loopback port that is free now. Peers must know each other's before any of them starts. */
export function freePort(): number {
  for (let tried = 0; tried < COUNT; tried++) {
    const port = FIRST + (cursor++ % COUNT);
    try {
      Bun.listen({ hostname: "127.0.0.1", port, socket: { data: () => undefined } }).stop(true);
      return port;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EADDRINUSE") throw error;
    }
  }
  throw new Error(`no free port from ${FIRST} to ${FIRST + COUNT}`);
}
