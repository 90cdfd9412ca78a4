// The life of one fleet on real nodes, from its installation to its removal. Each test goes on from the last.

import { afterAll, expect, test } from "bun:test";
import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { countBy, eventually, flat, ROOT } from "../support/basics.js";
import { EXECUTABLE } from "../support/guards.js";
import { blocks, Terminal } from "../support/manual.js";
import { killAll, output, run } from "../support/processes.js";
import { serveRelease } from "../support/release.js";
import { recordAvailability } from "./availability.js";
import { startClusters } from "./clusters.js";
import { EARLIER_RELEASE, REGISTRY } from "./images.js";

const STATE = process.env.NODES_STATE;
if (!STATE) throw new Error("this suite needs namespaces of its own. Start it with: npm run test:nodes");
const DB = "?labelSelector=app%3Ddb";

const home = join(STATE, "operator");
mkdirSync(home);
for (const folder of ["dist", "deploy"]) symlinkSync(join(ROOT, folder), join(home, folder));
const clusters = await startClusters(STATE, ["cluster-a", "cluster-b"]);
const [a, b] = clusters;
const shops = clusters.map((cluster) => cluster.in("shop"));
afterAll(killAll);

const env = { HOME: home, CHART: "deploy/chart", PATH: `${join(ROOT, "dist")}:${process.env.PATH}` };
const optionsFor = (...own) => ({
  cwd: home,
  env: { ...env, KUBECONFIG: own.map((each) => each.kubeconfig).join(":") },
});
/** Runs a command line with this cluster as the current context. */
const typeIn = (cluster, text) => new Terminal(optionsFor(cluster)).type(text);
const inBoth = (text) => Promise.all(clusters.map((cluster) => typeIn(cluster, text)));
const doctor = (cluster) => run(EXECUTABLE, ["doctor"], optionsFor(cluster));

const ROLLED_OUT = "kubectl -n x-pdb rollout status deployment/x-pdb --timeout=3m";
const upgrade = (values) =>
  `helm upgrade x-pdb deploy/chart -n x-pdb --reset-then-reuse-values --set image.registry=${REGISTRY} ${values}`;
const live = (pods) => pods.filter(({ metadata }) => !metadata.deletionTimestamp);
const guardsOf = async (cluster) =>
  live(await cluster.in("x-pdb").list("Pod", "?labelSelector=app.kubernetes.io/name%3Dx-pdb"));

const isServing = ({ metadata, status }) =>
  !metadata.deletionTimestamp && status.conditions?.some((each) => each.type === "Ready" && each.status === "True");
const patiently = (check) => eventually(check, 180_000, 500);

async function untilWhole() {
  for (const shop of shops) {
    await patiently(async () => expect((await shop.list("Pod", DB)).map(isServing)).toEqual([true, true]));
  }
  for (const shop of shops) {
    await patiently(async () => {
      const [{ metadata }] = await shop.list("Pod", DB);
      expect(await shop.evict(metadata.name, true)).toMatchObject({ status: 201 });
    });
  }
}

function untilDoctorSays(cluster, code, finding) {
  return patiently(async () => {
    const report = await doctor(cluster);
    expect(flat(report.stdout)).toMatch(finding);
    expect(report.code).toBe(code);
  });
}

/** Keeps evicting pods in both clusters while `work` runs, and returns every answer. */
async function underLoad(work) {
  const answers = [];
  let isDone = false;
  const evicting = shops.map(async (shop) => {
    for (; !isDone; await Bun.sleep(500)) {
      const running = (await shop.list("Pod", DB)).find(isServing);
      if (running) answers.push(await shop.evict(running.metadata.name));
    }
  });
  try {
    await work();
  } finally {
    isDone = true;
    await Promise.all(evicting);
  }
  return answers;
}

test("getting started works word for word, with stand-ins for the release's page and the base images", async () => {
  const page = "docs/src/getting-started.md";
  const terminal = new Terminal(optionsFor(a, b));
  await using release = await serveRelease("helm", REGISTRY);
  for (const text of release.commands) await terminal.type(text);
  for (const { text } of blocks(page, "sh").filter(({ title }) => title !== "The demo")) {
    await terminal.type(text);
    // What the page asks of the cloud, and then of the reader.
    if (text.includes("helm ")) for (const cluster of clusters) await cluster.giveAddress("x-pdb", "x-pdb-controller");
    if (text.includes("get service")) {
      a.addDnsRecord("x-pdb.a.example.com");
      b.addDnsRecord("x-pdb.b.example.com");
    }
  }
  terminal.expectShown(blocks(page, "text").slice(1));
  expect(terminal.transcript).toEndWith("refused in cluster-b\n");
});

test("doctor can call the peers from a guard's own pod, as it advises", async () => {
  const { stdout } = await run(
    "kubectl",
    "-n x-pdb exec deployment/x-pdb -- /x-pdb doctor -n x-pdb".split(" "),
    optionsFor(a),
  );
  expect(flat(stdout)).toMatch(/ok peers x-pdb.b.example.com:443 \(b\) answers.* 0 failures/);
});

test("the image knows the time zones, and a freeze reaches the other cluster", async () => {
  await untilWhole();
  const [here, there] = shops;
  const [{ metadata }] = await here.list("Pod", DB);
  const timeZone = "Asia/Kathmandu";
  const [start, end] = [2, 3].map((hours) =>
    new Date(Date.now() + hours * 3_600_000).toLocaleTimeString("en-GB", { timeZone, timeStyle: "short" }),
  );
  const answers = (text) =>
    patiently(async () => expect((await here.evict(metadata.name, true)).message).toContain(text));
  await here.setBudget("db", { windows: [{ start, end, timeZone }] });
  await answers(`T${start}:00+05:45`);
  await here.setBudget("db", { windows: null });

  await typeIn(b, `x-pdb freeze -n ${there.namespace} db --for 1h`);
  await answers("is frozen in cluster b until");
  await typeIn(b, `x-pdb thaw -n ${there.namespace} db`);
  await untilWhole();
});

test("both clusters roll out at once, and then drain at once, one pod at a time", async () => {
  await untilWhole();
  await using record = recordAvailability(shops);
  const slow = { name: "nginx", readinessProbe: { initialDelaySeconds: 3, periodSeconds: 1, httpGet: { port: 80 } } };
  const spec = {
    strategy: { rollingUpdate: { maxSurge: 0, maxUnavailable: 1 } },
    template: { spec: { containers: [slow] } },
  };
  await inBoth(`kubectl -n shop patch deployment db -p '${JSON.stringify({ spec })}'
    kubectl -n shop rollout status deployment/db --timeout=3m`);
  expect([record.departures(), record.fewestUp()]).toEqual([4, 3]);

  // The first drain leaves every pod on the other node, so the second must move all four, and the guards too.
  for (const index of [0, 1]) {
    await untilWhole();
    const [before, began] = [record.departures(), performance.now()];
    const drain = (node) => `kubectl drain ${node} --ignore-daemonsets --timeout=4m; kubectl uncordon ${node}`;
    await Promise.all(clusters.map((cluster) => typeIn(cluster, drain(cluster.nodes[index].name))));
    const moved = record.departures() - before;
    console.log(`Two drains moved ${moved} pods in ${Math.round((performance.now() - began) / 1000)} s.`);
    if (index === 1) expect(moved).toBe(4);
  }
  expect(record.fewestUp()).toBe(3);
});

test(`under evictions, the chart is upgraded from ${EARLIER_RELEASE} as the manual says`, async () => {
  await untilWhole();
  await using record = recordAvailability(shops);
  const [upgrading] = blocks("docs/src/tasks/upgrade.md", "sh");
  const earlier = upgrade("").replace("deploy/chart", "dist/last-release/deploy/chart");
  const imagesOf = async (cluster) => (await guardsOf(cluster)).map(({ spec }) => spec.containers[0].image);
  const oneMoreGoes = () => {
    const before = record.departures();
    return patiently(() => record.departures() > before);
  };
  await inBoth(`${earlier}; ${ROLLED_OUT}`);
  const answers = await underLoad(async () => {
    await oneMoreGoes();
    expect(await imagesOf(a)).toEqual([0, 1].map(() => expect.stringContaining(EARLIER_RELEASE)));
    for (const cluster of clusters) {
      expect(await typeIn(cluster, upgrading.text)).toContain("0 failures, 0 warnings.");
      await oneMoreGoes();
    }
  });
  expect((await Promise.all(clusters.map(imagesOf))).join()).not.toContain(EARLIER_RELEASE);
  console.log("Evictions during the upgrade:", countBy(answers.map(({ status, reason }) => reason ?? status)));
  // Anything else would end a drain.
  expect(answers.filter(({ status }) => status !== 201 && status !== 429)).toEqual([]);
  expect(record.fewestUp()).toBe(3);
});

test("a node without power is counted as down once Kubernetes notices, and the fleet heals when it is back", async () => {
  const [survivor, victim] = b.nodes;
  await untilWhole();
  // A connection stays with the pod that took it. So all move to the victim, before a third guard starts beside it.
  await typeIn(b, `kubectl drain ${survivor.name} --ignore-daemonsets --timeout=4m; ${ROLLED_OUT}`);
  await untilWhole();
  await typeIn(
    b,
    `kubectl uncordon ${survivor.name}; kubectl -n x-pdb scale deployment x-pdb --replicas=3; ${ROLLED_OUT}`,
  );
  const nodesOfGuards = (await guardsOf(b)).map(({ spec }) => spec.nodeName);
  expect(nodesOfGuards.sort()).toEqual([survivor.name, victim.name, victim.name]);
  expect(survivor.connections()).toMatch(/ESTABLISHED .* src=10\.244\.2\.\d+ \S+ sport=9643/);

  const pods = await Promise.all(shops.map(async (shop) => (await shop.list("Pod", DB))[0].metadata.name));
  const ask = (index) => shops[index].evict(pods[index], true);
  const cutAt = performance.now();
  await victim.cutPower();
  const follow = async ({ name }, index) => {
    const changes = [];
    const hasNoticed = async () => {
      const { status, reason = status, message } = await ask(index);
      if (changes.at(-1)?.reason !== reason)
        changes.push({ reason, at: Math.round((performance.now() - cutAt) / 1000) });
      return reason === "NoRoom" && message.includes("2 healthy of 4");
    };
    await patiently(hasNoticed);
    console.log(
      `Evictions in ${name} after the power cut: ${changes.map(({ reason, at }) => `${reason} at ${at} s`).join(", ")}.`,
    );
  };
  await Promise.all(clusters.map(follow));
  await untilDoctorSays(b, 0, /warn guard Deployment x-pdb\/x-pdb has 1 of 3/);

  await victim.boot();
  await untilWhole();
  await untilDoctorSays(b, 0, /0 failures, 0 warnings/);
});

test("a workload of high priority cannot preempt the guards", async () => {
  const uids = async () => (await guardsOf(a)).map(({ metadata }) => metadata.uid);
  const before = await uids();
  // Each of these needs all of a node but 50m of CPU. A guard asks for 100m.
  const [{ status }] = await a.in("default").list("Node");
  const cpu = `${Number(status.allocatable.cpu) * 1000 - 50}m`;
  const spec = { priorityClassName: "urgent", containers: [{ name: "nginx", resources: { requests: { cpu } } }] };
  await typeIn(
    a,
    `kubectl create priorityclass urgent --value=1000000
    kubectl create deployment large --image=nginx:1.29 --replicas=0
    kubectl patch deployment large -p '${JSON.stringify({ spec: { replicas: 2, template: { spec } } })}'`,
  );
  const large = async () => live(await a.in("default").list("Pod"));
  await patiently(async () => {
    const messages = (await large()).map((pod) => pod.status.conditions?.[0].message);
    expect(messages).toEqual([0, 1].map(() => expect.stringContaining("Insufficient cpu")));
  });
  expect(await uids()).toEqual(before);
  await typeIn(a, "kubectl delete deployment large");
  await untilWhole();
});

test("on full nodes a further guard waits and preempts nothing, and an upgrade still ends", async () => {
  const requested = (pods) =>
    pods
      .flatMap(({ spec }) => spec.containers)
      .reduce((sum, { resources }) => sum + parseInt(resources.requests?.cpu ?? "0", 10), 0);
  const all = (await a.in("default").call("GET", "/api/v1/pods")).items;
  const fillers = a.in("default");
  for (const { metadata, status } of await fillers.list("Node")) {
    const used = requested(live(all).filter(({ spec }) => spec.nodeName === metadata.name));
    const resources = { requests: { cpu: `${Number(status.allocatable.cpu) * 1000 - used}m` } };
    const spec = { nodeName: metadata.name, containers: [{ name: "nginx", image: "nginx:1.29", resources }] };
    await fillers.create({ apiVersion: "v1", kind: "Pod", metadata: { name: `fills-${metadata.name}` }, spec });
  }
  const areUntouched = async () => expect((await fillers.list("Pod")).map(isServing)).toEqual([true, true]);
  await patiently(areUntouched);

  await typeIn(a, "kubectl -n x-pdb scale deployment x-pdb --replicas=3");
  await untilDoctorSays(a, 1, /is Pending, with no node: .*Insufficient cpu.*preemptionPolicy=Never/);
  await typeIn(a, `kubectl -n x-pdb scale deployment x-pdb --replicas=2; ${ROLLED_OUT}`);
  await typeIn(a, `${upgrade("--set podAnnotations.round=second")}; ${ROLLED_OUT}`);
  await areUntouched();
  await typeIn(a, "kubectl delete pods --all");
  await untilWhole();
});

test.each([
  ["image.tag=absent", /FAIL guard pod x-pdb-\S+ cannot pull \S+x-pdb:absent/],
  ["nodeSelector.pool=absent", /FAIL guard pod x-pdb-\S+ is Pending, with no node: .*didn't match/],
  ["controller.tls.cert.secretName=absent", /FAIL guard pod x-pdb-\S+ is Pending: FailedMount: .*"absent" not found/],
  ["controller.bindAddress=192.0.2.1", /FAIL guard pod x-pdb-\S+ exited with status 1: .*cannot listen on/],
  ["priorityClassName=absent", /FAIL guard its pods cannot be created: .*no PriorityClass/],
  ["controller.remoteEndpoints[0]=absent.example.com", /FAIL peers x-pdb-.* cannot reach absent.example.com:443/],
])("after an upgrade with %s, doctor names the cause", async (value, finding) => {
  await typeIn(a, upgrade(`--set '${value}'`));
  await untilDoctorSays(a, 1, finding);
  await typeIn(a, `helm rollback x-pdb -n x-pdb; ${ROLLED_OUT}`);
  await untilDoctorSays(a, 0, /0 failures, 0 warnings/);
});

test("on the node's network, the guard still finds its probe's Service, and its peer", async () => {
  const [certificate] = blocks("docs/src/budgets/probes.md", "sh");
  const probe = "--set probes[0].name=lag,probes[0].http=http://db.shop.svc/";
  await typeIn(
    a,
    `kubectl -n shop expose deployment db --port=80
    ${certificate.text}
    ${upgrade(`--set hostNetwork=true ${probe}`)}; ${ROLLED_OUT}
    kubectl -n x-pdb rollout status deployment/x-pdb-probe-lag --timeout=2m`,
  );
  await shops[0].setBudget("db", { probe: { endpoint: "x-pdb-probe-lag.x-pdb.svc" } });
  const [{ metadata }] = await shops[0].list("Pod", DB);
  await patiently(async () => {
    expect(await shops[0].evict(metadata.name, true)).toMatchObject({ status: 201 });
    const log = await typeIn(a, "kubectl -n x-pdb logs -l xpdb.form3.tech/probe=lag");
    expect(log).toContain('"result":"allowed"');
  });
});

test("uninstalling as the manual says leaves nothing behind, and pods can be deleted", async () => {
  const page = "docs/src/tasks/uninstall.md";
  await Promise.all(
    clusters.map(async (cluster) => {
      const terminal = new Terminal(optionsFor(cluster));
      for (const { text } of blocks(page, "sh")) await terminal.type(text);
      terminal.expectShown(blocks(page, "text"));
      const kinds = (
        await output("kubectl", ["api-resources", "--verbs=list", "-o", "name"], optionsFor(cluster))
      ).split("\n");
      const lasting = kinds.filter((kind) => kind && !/^(events|componentstatuses)/.test(kind));
      expect(await typeIn(cluster, `kubectl get ${lasting} --all-namespaces -o name`)).not.toMatch(/x-?pdb/);
      expect(await typeIn(cluster, "kubectl -n shop delete pods --all")).toContain("deleted");
    }),
  );
});
