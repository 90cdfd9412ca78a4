import { once } from "node:events";
import { startServer } from "../../server/server.js";
import { messageOf } from "../../support/errors.js";
import { createLog } from "../../support/telemetry/log.js";
import { type Parsed, refuseExtra } from "../shared/parse-flags.js";
import { terminationSignal } from "../shared/terminal.js";
import type { SERVE_FLAGS } from "./flags.js";

export async function run({ flags, positionals }: Parsed<typeof SERVE_FLAGS>): Promise<number> {
  refuseExtra(positionals);
  const log = createLog({
    level: flags["zap-log-level"],
    encoder: flags["zap-encoder"],
    write: (line) => process.stderr.write(line),
  });
  // A stray error on some connection must not take the cluster's webhook down. No verdict depends on one.
  process.on("unhandledRejection", (error) => log.error("unhandled rejection", { error: messageOf(error) }));
  const signal = terminationSignal();
  try {
    const server = await startServer(flags, log, signal);
    if (!signal.aborted) await once(signal, "abort");
    log.info("shutting down");
    await server.stop();
    return 0;
  } catch (error) {
    if (signal.aborted) return 0;
    log.error(`cannot serve: ${messageOf(error)}`);
    return 1;
  }
}
