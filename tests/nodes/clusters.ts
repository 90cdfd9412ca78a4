// Clusters with a real kubelet, containerd, scheduler, kube-proxy and CoreDNS. Each node is a set of Linux namespaces.
import { appendFileSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { createApi } from "../../src/kube/client/api.js";
import { findTarget } from "../../src/kube/client/kubeconfig.js";
import { eventually } from "../support/basics.js";
import { clientFor } from "../support/client.js";
import { output, start } from "../support/processes.js";
import { hierarchies, makeCgroup, removeCgroup } from "./cgroups.js";
import { dnsObjects, writeCredentials, writeDnsFiles, writeNodeFiles } from "./configuration.js";
import { PATH } from "./machine.js";

const GATEWAY = "10.200.0.1";
/** The first node runs the control plane too. */
const NUMBERS = [1, 2];

const ip = (words) => output("ip", words.split(" "), { env: { PATH } });

class Node {
  constructor(state, cluster, index, number) {
    this.name = `${cluster}-${number}`;
    this.link = `node-${index}-${number}`;
    // The same after each boot, since the other nodes remember it.
    this.mac = `02:00:00:00:0${index}:0${number}`;
    this.cgroup = join(basename(state), this.name);
    this.env = {
      PATH,
      STATE: state,
      CLUSTER: cluster,
      NODE: this.name,
      NUMBER: String(number),
      OTHER_NUMBERS: NUMBERS.filter((other) => other !== number).join(" "),
      SUBNET: `10.200.${index}`,
      GATEWAY,
      HIERARCHIES: hierarchies()
        .map(({ controllers }) => controllers)
        .join(" "),
    };
  }

  async boot() {
    const join = makeCgroup(this.cgroup).map((folder) => `echo $$ > '${folder}/cgroup.procs'`);
    const unshare = 'exec unshare --mount --pid --uts --ipc --net --cgroup --fork --kill-child "$0"';
    const variables = Object.entries(this.env).map(([name, value]) => `${name}=${value}`);
    const script = [...join, unshare].join("\n");
    this.process = start("env", ["-i", ...variables, "sh", "-ec", script, `${import.meta.dir}/node.sh`]);
    await eventually(() => {
      if (!this.process.stdout.includes("waiting for eth0")) throw new Error(`${this.name}: ${this.process.stderr}`);
    });
    await ip(`link add ${this.link} type veth peer name eth0 address ${this.mac} netns ${this.process.pid}`);
    await ip(`link set ${this.link} master lan up`);
  }

  /** The kernel's table of the connections that pass through it. */
  connections() {
    return readFileSync(`/proc/${this.process.pid}/net/nf_conntrack`, "utf8");
  }

  /** Its disk survives. */
  async cutPower() {
    // First, or the dying processes would close their connections, which a machine without power cannot do.
    await ip(`link delete ${this.link}`);
    await this.process.stop("SIGKILL");
    // Cgroups from before a boot would hold up the next kubelet for two minutes.
    await removeCgroup(this.cgroup);
  }
}

async function startCluster(state, name, index) {
  const address = `10.200.${index}.1`;
  const nodes = NUMBERS.map((number) => new Node(state, name, index, number));
  const credentials = await writeCredentials(state, { name, address, nodes: nodes.map((node) => node.name) });
  for (const [place, node] of nodes.entries()) {
    writeNodeFiles(state, { name: node.name, number: NUMBERS[place], credentials });
    await node.boot();
  }

  const kubeconfig = join(credentials, "admin");
  const api = createApi(findTarget({ kubeconfig, env: {} }), "tests");
  const system = clientFor(api, "kube-system");
  const awaitStart = (what, check) =>
    eventually(check, 240_000, 500).catch(() => {
      throw new Error(`${what} of ${name} did not start. ${nodes.map(({ process }) => process.stderr).join("")}`);
    });
  await awaitStart("the control plane", async () => Boolean(await system.get("ServiceAccount", "default")));
  for (const object of dnsObjects(join(state, "dns"))) await system.create(object);
  await awaitStart("the nodes", async () => (await system.get("DaemonSet", "dns")).status.numberReady === nodes.length);

  return {
    name,
    nodes,
    kubeconfig,
    in: (namespace) => clientFor(api, namespace),
    /** Stands in for a cloud's load balancer: kube-proxy takes the Service's traffic at the first node's address. */
    giveAddress: (namespace, service) =>
      clientFor(api, namespace).setStatus("Service", service, { loadBalancer: { ingress: [{ ip: address }] } }),
    /** Only pods can resolve the name. This process, which is the operator's machine, cannot. */
    addDnsRecord: (host) => appendFileSync(join(state, "dns/hosts"), `${address} ${host}\n`),
  };
}

/** Joins them by a bridge in this process's network namespace, which main.ts has made, and which has no way out. */
export async function startClusters(state, names) {
  for (const command of ["link set lo up", "link add lan type bridge", `address add ${GATEWAY}/16 dev lan`])
    await ip(command);
  await ip("link set lan up");
  writeDnsFiles(join(state, "dns"));
  return await Promise.all(names.map((name, index) => startCluster(state, name, index + 1)));
}
