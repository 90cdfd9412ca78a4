import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { issue } from "../../src/support/tls/issue.js";
import { timed } from "../support/basics.js";
import { createAccount, createReplica, EVERYTHING, EXECUTABLE, LAST_RELEASE, REFERENCE } from "../support/guards.js";
import { startRelay } from "../support/network.js";
import { review } from "./workload.js";

export const RIVAL = process.env.BENCH_RELEASE
  ? { title: "last release", executable: LAST_RELEASE }
  : { title: "Go original", executable: REFERENCE };

/** Gives an account a flow of its own, by which the API server then counts its calls. */
function countedFlow(name, namespace) {
  const everything = { verbs: ["*"], apiGroups: ["*"], resources: ["*"], namespaces: ["*"], clusterScope: true };
  const subjects = [{ kind: "ServiceAccount", serviceAccount: { namespace, name } }];
  const rules = [
    { subjects, resourceRules: [everything], nonResourceRules: [{ verbs: ["*"], nonResourceURLs: ["*"] }] },
  ];
  const spec = { priorityLevelConfiguration: { name: "workload-high" }, matchingPrecedence: 500, rules };
  return { apiVersion: "flowcontrol.apiserver.k8s.io/v1", kind: "FlowSchema", metadata: { name }, spec };
}

async function createProgram(world, name, executable) {
  const authority = await issue({ commonName: name, days: 1, isAuthority: true });
  const certs = join(world.directory, name);
  writeKeyPair(certs, await issue({ commonName: "guard", hosts: ["127.0.0.1"], days: 1 }, authority), authority.cert);
  const homes = world.planes.map((plane) => plane.in(name));
  const replicas = [];
  for (const [index, plane] of world.planes.entries()) {
    await homes[index].createNamespace();
    await homes[index].create(countedFlow(name, name));
    const directory = join(certs, plane.name);
    mkdirSync(directory);
    const { kubeconfig } = await createAccount(homes[index], name, EVERYTHING, {
      directory,
      url: plane.url,
      ca: world.authority.cert,
    });
    replicas.push(
      Object.assign(createReplica({ executable, clusterId: plane.name, certs }), { quiet: true, kubeconfig }),
    );
  }
  let relays = [];
  const program = {
    name,
    replicas,
    ca: authority.cert,
    isOurs: executable !== REFERENCE,
    review: (body, expected) => review(replicas[0], authority.cert, body, expected),
    async start({ roundTripMs = 0, args = [] } = {}) {
      await program.stop();
      const ports = replicas.map(({ ports }) => ports.controller);
      if (roundTripMs > 0)
        relays = await Promise.all(ports.map((port) => startRelay([port], { delayMs: roundTripMs / 2 })));
      const endpoints = ports.map((port, index) => `127.0.0.1:${relays[index]?.port ?? port}`);
      for (const [index, replica] of replicas.entries()) {
        replica.args = [
          `--kubeconfig=${replica.kubeconfig}`,
          `--namespace=${name}`,
          `--remote-endpoints=${endpoints.toSpliced(index, 1)}`,
          ...args,
        ];
      }
      await Promise.all(replicas.map((replica) => replica.start()));
    },
    async stop() {
      await Promise.all(replicas.map((replica) => replica.stop("SIGKILL")));
      for (const relay of relays.splice(0)) relay[Symbol.dispose]();
      await program.dropLeases();
    },
    dropLeases: () => Promise.all(homes.map((home) => home.call("DELETE", home.path("Lease"), {}))),
    /** Over all three API servers. */
    async apiCalls() {
      let calls = 0;
      const add = (line) => {
        if (line.startsWith(`apiserver_flowcontrol_dispatched_requests_total{flow_schema="${name}"`))
          calls += Number(line.split(" ").at(-1));
      };
      for (const { api } of world.planes) await timed((deadline) => api.stream("/metrics", deadline, add));
      return calls;
    },
  };
  return program;
}

/** Ours, and then its rival if there is one. Each has three replicas, one for each control plane. */
export async function createPrograms(world) {
  return [
    await createProgram(world, "ours", EXECUTABLE),
    ...(RIVAL.executable ? [await createProgram(world, "rival", RIVAL.executable)] : []),
  ];
}
