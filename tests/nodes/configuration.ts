// The files that a cluster's programs read.
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { kubeconfig } from "../../src/sandbox/manifests.js";
import { issue } from "../../src/support/tls/issue.js";
import { PROGRAMS } from "./machine.js";

const DNS_ADDRESS = "10.96.0.10";

/** Writes the API server's certificate, and a kubeconfig for each of its clients. Returns their folder. */
export async function writeCredentials(state, { name, address, nodes }) {
  const folder = join(state, "clusters", name);
  const authority = await issue({ commonName: name, days: 2, isAuthority: true });
  const hosts = [address, "10.96.0.1", "kubernetes.default.svc"];
  writeKeyPair(folder, await issue({ commonName: "kube-apiserver", hosts, days: 2 }, authority), authority.cert);
  const clients = [
    ["admin", "admin", "system:masters"],
    ...["kube-controller-manager", "kube-scheduler", "kube-proxy"].map((program) => [program, `system:${program}`]),
    ...nodes.map((node) => [node, `system:node:${node}`, "system:nodes"]),
  ];
  for (const [file, commonName, organization] of clients) {
    const { cert, key } = await issue({ commonName, organization, days: 2 }, authority);
    const user = { "client-certificate-data": btoa(cert), "client-key-data": btoa(key) };
    writeFileSync(join(folder, file), kubeconfig(name, `https://${address}:6443`, authority.cert, user));
  }
  return folder;
}

/** Without CAP_SYS_RESOURCE no OOM score can be lowered. Hence restrict_oom_score_adj and KubeletInUserNamespace. */
export function writeNodeFiles(state, { name, number, credentials }) {
  const folder = join(state, "nodes", name);
  for (const part of ["lib", "log", "cni"]) mkdirSync(join(folder, part), { recursive: true });
  const bridge = {
    type: "bridge",
    isDefaultGateway: true,
    hairpinMode: true,
    ipam: { type: "host-local", subnet: `10.244.${number}.0/24`, dataDir: "/run/ipam" },
  };
  const containerd = [
    "version = 2",
    'disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]',
    '[plugins."io.containerd.grpc.v1.cri"]',
    'sandbox_image = "localhost/pause:1"',
    "restrict_oom_score_adj = true",
    "disable_apparmor = true",
    `cni = { bin_dir = "${PROGRAMS}/debian/usr/lib/cni", conf_dir = "${folder}/cni" }`,
  ];
  const kubelet = {
    apiVersion: "kubelet.config.k8s.io/v1beta1",
    kind: "KubeletConfiguration",
    featureGates: { KubeletInUserNamespace: true },
    authentication: { x509: { clientCAFile: join(credentials, "ca.crt") } },
    authorization: { mode: "AlwaysAllow" },
    clusterDNS: [DNS_ADDRESS],
    clusterDomain: "cluster.local",
    resolvConf: "",
    cgroupDriver: "cgroupfs",
    failCgroupV1: false,
    failSwapOn: false,
    oomScoreAdj: 0,
    evictionHard: { "nodefs.available": "0%" },
    imageGCHighThresholdPercent: 100,
    volumePluginDir: "/var/lib/flex",
  };
  const network = { cniVersion: "0.4.0", name: "pods", plugins: [bridge] };
  writeFileSync(join(folder, "cni/pods.conflist"), JSON.stringify(network));
  writeFileSync(join(folder, "containerd.toml"), containerd.join("\n"));
  writeFileSync(join(folder, "kubelet.json"), JSON.stringify(kubelet));
}

/** Every cluster's CoreDNS reads this folder. Its file `hosts` stands in for the public DNS. */
export function writeDnsFiles(folder) {
  mkdirSync(folder);
  // Two blocks, since in one the plugin hosts runs first and fails every name of the cluster.
  const blocks = ["cluster.local {\n ready\n kubernetes\n}", ". {\n hosts /dns/hosts {\n  reload 1s\n }\n}"];
  writeFileSync(join(folder, "Corefile"), `${blocks.join("\n")}\n`);
  writeFileSync(join(folder, "hosts"), "");
}

export function dnsObjects(folder) {
  const [metadata, labels] = [{ name: "dns" }, { app: "dns" }];
  const container = {
    name: "dns",
    image: "localhost/coredns:1",
    args: ["-conf", "/dns/Corefile"],
    volumeMounts: [{ name: "dns", mountPath: "/dns" }],
    readinessProbe: { periodSeconds: 2, httpGet: { path: "/ready", port: 8181 } },
  };
  const pod = {
    serviceAccountName: "dns",
    priorityClassName: "system-node-critical",
    volumes: [{ name: "dns", hostPath: { path: folder } }],
    containers: [container],
  };
  const ports = ["UDP", "TCP"].map((protocol) => ({ name: protocol.toLowerCase(), port: 53, protocol }));
  return [
    { apiVersion: "v1", kind: "ServiceAccount", metadata },
    {
      apiVersion: "rbac.authorization.k8s.io/v1",
      kind: "ClusterRoleBinding",
      metadata,
      roleRef: { apiGroup: "rbac.authorization.k8s.io", kind: "ClusterRole", name: "view" },
      subjects: [{ kind: "ServiceAccount", name: "dns", namespace: "kube-system" }],
    },
    { apiVersion: "v1", kind: "Service", metadata, spec: { clusterIP: DNS_ADDRESS, selector: labels, ports } },
    {
      apiVersion: "apps/v1",
      kind: "DaemonSet",
      metadata,
      spec: { selector: { matchLabels: labels }, template: { metadata: { labels }, spec: pod } },
    },
  ];
}
