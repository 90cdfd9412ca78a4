import { once } from "node:events";
import { messageOf } from "../../support/errors.js";
import { createLog } from "../../support/telemetry/log.js";
import { type Parsed, refuseExtra, UsageError, type Values } from "../shared/parse-flags.js";
import { terminationSignal } from "../shared/terminal.js";
import { type Check, httpCheck, prometheusCheck } from "./checks.js";
import type { PROBE_FLAGS } from "./flags.js";
import { headersFrom } from "./headers.js";
import { serveCheck } from "./ready-made.js";
import { queryTemplate, type Template, urlTemplate } from "./template.js";
import { createUpstream } from "./upstream.js";

function checkOf(flags: Values<typeof PROBE_FLAGS>): Check {
  if (Boolean(flags.prometheus) === Boolean(flags.http)) throw new UsageError("give either --prometheus or --http");
  if (Boolean(flags.prometheus) !== Boolean(flags.query)) throw new UsageError("--prometheus and --query go together");
  const template = (name: "http" | "prometheus" | "query"): Template => {
    try {
      return (name === "query" ? queryTemplate : urlTemplate)(flags[name]);
    } catch (error) {
      throw new UsageError(`--${name}: ${messageOf(error)}`);
    }
  };
  const upstream = createUpstream({
    readHeaders: headersFrom(flags),
    caFile: flags["ca-file"],
    timeoutMs: flags.timeout,
  });
  return flags.http
    ? httpCheck(upstream, template("http"))
    : prometheusCheck(upstream, template("prometheus"), template("query"), flags.timeout);
}

export async function run({ flags, positionals }: Parsed<typeof PROBE_FLAGS>): Promise<number> {
  refuseExtra(positionals);
  const check = checkOf(flags);
  if (!flags["certs-dir"]) throw new UsageError("--certs-dir is needed; x-pdb certs --probe NAME=HOST makes one");
  const signal = terminationSignal();
  await using _ = await serveCheck(check, {
    certsDir: flags["certs-dir"],
    port: flags.port,
    host: flags["bind-address"] || undefined,
    requireClientCertificate: flags["require-client-certificate"],
    metricsAddress: flags["metrics-bind-address"],
    healthAddress: flags["health-probe-bind-address"],
    log: createLog({ level: "info", encoder: "json", write: (line) => process.stderr.write(line) }),
  });
  if (!signal.aborted) await once(signal, "abort");
  return 0;
}
