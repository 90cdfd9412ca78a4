// A guard that exits on its arguments stops every delete in its cluster. So the chart must take all that `serve` does,
// and refuse the mistakes that people make.
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { load, loadAll } from "js-yaml";
import { SERVE_FLAGS } from "../../src/commands/serve/flags.js";
import { parseFlags, refuseExtra } from "../../src/commands/shared/parse-flags.js";
import { CHART, helm } from "./chart.js";

const DURATIONS = { good: ["0", "1m30s", "1.5s", "24h", "1440m"], bad: ["60", "1d"] };
const PORTS = { good: [1, "65535"], bad: [65_536, "https"] };

/** By chart value: the flag that it becomes, and samples. */
const VALUES = {
  "controller.remoteEndpoints": {
    flag: "remote-endpoints",
    good: [["b.test"], ["B.test.:9643", "10.0.0.1"], ["dns:///b:443"], ["[2001:db8::1]:443"], ["b:1, c:2"], ["1b"], []],
    bad: ["https://b.example.com", "b.test/", "b.test:", "b test", "a,,b", "2001:db8::1"].map((address) => [address]),
  },
  "controller.allowedPeers": {
    flag: "allowed-peers",
    good: [["x-pdb.a", "*.guards.test"], ["spiffe://fleet/a"], ["10.0.0.1", "2001:db8::1"]],
    bad: [["b.example.com:443"], ["a,b:443"], ["[::1]:443"], ["dns:///b"], [" , "]],
  },
  "controller.exemptDeletesBy": { flag: "exempt-deletes-by", good: [["system:node:a"]], bad: [] },
  "controller.log.level": {
    flag: "zap-log-level",
    good: ["debug", "WARN", "panic", 5, "2"],
    bad: ["verbose", "trace", "PANIC", -1],
  },
  "controller.log.encoder": { flag: "zap-encoder", good: ["console"], bad: ["logfmt"] },
  "controller.clusterID": { flag: "cluster-id", good: ["eu: west", 7, "a".repeat(253)], bad: ["a".repeat(254)] },
  "controller.bindAddress": { flag: "bind-address", good: ["::", "0.0.0.0"], bad: ["0.0.0.0:9443", "[::]", ":9443"] },
  "controller.defaultPacing": { flag: "default-pacing", good: ["Parallel"], bad: ["Fast"] },
  "controller.leaseStore": { flag: "lease-store", good: ["kubernetes"], bad: ["etcd"] },
  "controller.dryRun": { flag: "dry-run", good: [true], bad: ["yes"] },
  "controller.collectionDeleteTimeout": { flag: "collection-delete-timeout", ...DURATIONS },
  "controller.shutdownDelay": { flag: "shutdown-delay", good: ["10s"], bad: ["10"] },
  "controller.webhookPort": { flag: "webhook-port", ...PORTS },
  "controller.controllerPort": { flag: "controller-port", ...PORTS },
  "controller.metricsPort": { flag: "metrics-bind-address", prefix: ":", ...PORTS },
  "controller.healthProbePort": { flag: "health-probe-bind-address", prefix: ":", ...PORTS },
  namespace: { flag: "namespace", good: ["guard-1"], bad: ["Guard", "a.b"] },
  "controller.extraArgs": {
    good: [["--dry-run"], ["-zap-devel=T"], ["--pod-id", "one"], ["--metrics-bind-address=0"], ["--kube-context="]],
    bad: [["--leader-elect"], ["-leader-elect=true"]],
  },
};

const nested = (path, value) => path.split(".").reduceRight((inner, key) => ({ [key]: inner }), value);
const template = (values) => helm(["template", "x-pdb", CHART, "-f", "-"], { input: JSON.stringify(values) });

function serveTakes(args) {
  try {
    refuseExtra(parseFlags(SERVE_FLAGS, args).positionals);
    return true;
  } catch {
    return false;
  }
}

function argumentsIn(stdout) {
  return loadAll(stdout).find((object) => object?.kind === "Deployment").spec.template.spec.containers[0].args;
}

test.each(Object.entries(VALUES))("the chart takes for %s what serve does", async (path, samples) => {
  const { flag, prefix = "", good, bad } = samples;
  for (const value of [...good, ...bad]) {
    const { code, stdout, stderr } = await template(nested(path, value));
    const isGood = good.includes(value);
    const verdicts = { chart: code === 0, serve: serveTakes(flag ? [`--${flag}=${prefix}${value}`] : value) };
    expect(verdicts, `${JSON.stringify(value)} ${stderr}`).toEqual({ chart: isGood, serve: isGood });
    if (isGood) expect(serveTakes(argumentsIn(stdout))).toBe(true);
    else expect(stderr).toMatch(path.split(".").at(-1));
  }
});

test("a value that is null gives the flag's default", async () => {
  const { controller } = load(readFileSync(join(CHART, "values.yaml"), "utf8"));
  const nulls = Object.keys(controller).flatMap((key) => (key === "tls" ? [] : [[key, null]]));
  const { stdout } = await template({ controller: Object.fromEntries(nulls) });
  expect(parseFlags(SERVE_FLAGS, argumentsIn(stdout)).flags).toMatchObject({
    "zap-log-level": "info",
    "controller-port": 9643,
    "wake-controllers": true,
  });
});

test("the chart knows every flag", () => {
  const { flags } = load(readFileSync(join(CHART, "files/flags.yaml"), "utf8"));
  expect(flags.sort()).toEqual(Object.keys(SERVE_FLAGS).sort());
});

test("two ports that are the same are refused, and a variable is left to Kubernetes", async () => {
  expect((await template({ controller: { metricsPort: 8081 } })).stderr).toContain("ports must differ");
  const controller = { remoteEndpoints: ["$(PEERS)"], extraArgs: ["--bind-address=$(POD_IP)"] };
  expect(await template({ controller })).toMatchObject({ code: 0 });
});
