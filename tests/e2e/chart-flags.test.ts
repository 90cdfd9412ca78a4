// A guard that exits on its arguments stops every delete in its cluster. So one list of values goes both to the chart
// and to `serve`, and the two must agree on each.
import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { load, loadAll } from "js-yaml";
import { SERVE_FLAGS } from "../../src/commands/serve/flags.js";
import { parseFlags, refuseExtra } from "../../src/commands/shared/parse-flags.js";
import { CHART, helm } from "./chart.js";

const DURATIONS = { good: ["0", "1m30s", "1.5s", "24h", "1440m"], bad: ["60", "1d", "25h", "23h61m", "1.2345s"] };
const PORTS = { good: [1, "65535"], bad: [65_536, "99999", "https"] };

/** By chart value: the flag that it becomes, and samples. */
const VALUES = {
  "controller.remoteEndpoints": {
    flag: "remote-endpoints",
    good: [["b.test"], ["B.test.:9643", "10.0.0.1"], ["dns:///b:443"], ["[2001:db8::1]:443"], ["b:1, c:2"], ["1b"], []],
    bad: [
      ...["https://b.example.com", "b.test/", "b.test:", "b.test:0", "b.test:65536", "b test", "-b", "a,,b"],
      ...["10.0.0.256", "b.1", "b.0x1f", "2001:db8::1", "[1:2:3:4::5:6:7:8]", "[::1::]", "b".repeat(255)],
    ].map((address) => [address]),
  },
  "controller.allowedPeers": {
    flag: "allowed-peers",
    good: [["x-pdb.a", "*.guards.test"], ["spiffe://fleet/a"], ["10.0.0.1", "2001:db8::1"]],
    bad: [["b.example.com:443"], ["a,b:443"], ["[::1]:443"], ["dns:///b"], [" , "]],
  },
  "controller.exemptDeletesBy": { flag: "exempt-deletes-by", good: [["system:node:a"]], bad: [["a,"]] },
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
  "controller.shutdownDelay": { flag: "shutdown-delay", good: ["10s"], bad: ["48h"] },
  "controller.webhookPort": { flag: "webhook-port", ...PORTS },
  "controller.controllerPort": { flag: "controller-port", ...PORTS },
  "controller.metricsPort": { flag: "metrics-bind-address", prefix: ":", ...PORTS },
  "controller.healthProbePort": { flag: "health-probe-bind-address", prefix: ":", ...PORTS },
  namespace: { flag: "namespace", good: ["guard-1"], bad: ["Guard", "a.b"] },
  "controller.extraArgs": {
    good: [["--dry-run"], ["-zap-devel=T"], ["--pod-id", "one"], ["--metrics-bind-address=0"], ["--kube-context="]],
    bad: [
      ["--leader-elect"],
      ["--zap-log-level=verbose"],
      ["--pod-id"],
      ["--pod-id", "--dry-run"],
      ["--dry-run", "no"],
    ],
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
    else expect(stderr).toMatch(new RegExp(`${path.split(".").at(-1)}|--${flag ?? "zap-log-level"}`));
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

test("the chart knows every flag, and which take no value", () => {
  const { flags } = load(readFileSync(join(CHART, "files/flags.yaml"), "utf8"));
  const shapes = (entries, isSwitch) => entries.map(([name, flag]) => [name, isSwitch(flag)]).sort();
  expect(shapes(Object.entries(flags), (flag) => flag.isSwitch === true)).toEqual(
    shapes(Object.entries(SERVE_FLAGS), (flag) => !flag.value),
  );
});

test("two ports that are the same are refused, and a variable is left to Kubernetes", async () => {
  expect((await template({ controller: { metricsPort: 8081 } })).stderr).toContain("ports must differ");
  const controller = { remoteEndpoints: ["$(PEERS)"], extraArgs: ["--bind-address=$(POD_IP)"] };
  expect(await template({ controller })).toMatchObject({ code: 0 });
});
