import { execFileSync } from "node:child_process";
import { createPublicKey } from "node:crypto";
import { rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { writeKeyPair } from "../../src/commands/demo/fleet.js";
import { createApi, hasStatus } from "../../src/kube/client/api.js";
import { findTarget } from "../../src/kube/client/kubeconfig.js";
import { kubeconfig } from "../../src/sandbox/manifests.js";
import { freePort } from "../../src/sandbox/ports.js";
import { issue } from "../../src/support/tls/issue.js";
import { eventually, ROOT, scratchDirectory, timed } from "./basics.js";
import { clientFor } from "./client.js";
import { output, run, start } from "./processes.js";

export const BIN = process.env.CONTROL_PLANE_BIN ?? join(homedir(), ".cache/control-plane");
const CONTROLLERS =
  "deployment,replicaset,replicationcontroller,statefulset,daemonset,job,disruption,garbagecollector,namespace,clusterrole-aggregation";

let minor: number | undefined;

/** Of the Kubernetes in BIN. A test of something that older ones lack asks this. */
export function minorVersion() {
  minor ??= Number(/v1\.(\d+)/.exec(execFileSync(join(BIN, "kube-apiserver"), ["--version"], { encoding: "utf8" }))[1]);
  return minor;
}

/** Finishes terminating pods, as a kubelet would. Its deletes pass through the webhook too. */
function runKubelet(api) {
  const stopping = new AbortController();
  const finish = async ({ namespace, name, uid }) => {
    const options = { gracePeriodSeconds: 0, preconditions: { uid } };
    while (!stopping.signal.aborted) {
      const settled = (error) => hasStatus(error, 404, 409);
      if (await clientFor(api, namespace).remove("Pod", name, options).catch(settled)) return;
      await Bun.sleep(200);
    }
  };
  const onLine = (line) => {
    const { type, object } = JSON.parse(line);
    const { deletionTimestamp, deletionGracePeriodSeconds, labels } = object.metadata;
    if (type !== "DELETED" && deletionTimestamp && deletionGracePeriodSeconds > 0 && !labels?.lingers)
      void finish(object.metadata);
  };
  void (async () => {
    const forever = { signal: stopping.signal, remaining: () => 0 };
    while (!stopping.signal.aborted) {
      await api
        .stream("/api/v1/pods?watch=true&fieldSelector=spec.nodeName!%3D", forever, onLine)
        .catch(() => Bun.sleep(200));
    }
  })();
  return () => stopping.abort();
}

async function startPlane(name, { directory, etcdUrl, authority, admin, controllers }) {
  const port = freePort();
  const url = `https://127.0.0.1:${port}`;
  const file = (base) => join(directory, base);
  const config = file(`${name}.kubeconfig`);
  const user = { "client-certificate-data": btoa(admin.cert), "client-key-data": btoa(admin.key) };
  writeFileSync(config, kubeconfig(name, url, authority.cert, user));
  const api = createApi(findTarget({ kubeconfig: config, env: {} }), "tests");
  const processes = {};

  async function startApiServer(ownPort = port) {
    const child = start(
      join(BIN, "kube-apiserver"),
      [
        ...[`--etcd-servers=${etcdUrl}`, `--etcd-prefix=/${name}`, "--endpoint-reconciler-type=none"],
        ...["--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", `--secure-port=${ownPort}`],
        ...[`--tls-cert-file=${file("tls.crt")}`, `--tls-private-key-file=${file("tls.key")}`],
        ...[`--client-ca-file=${file("ca.crt")}`, "--authorization-mode=RBAC"],
        ...["--disable-admission-plugins=ServiceAccount", "--service-cluster-ip-range=127.1.0.0/16"],
        ...(minorVersion() >= 37 ? ["--feature-gates=StatefulSetRecreateStrategy=true"] : []),
        ...["--service-account-issuer=https://tests.invalid", `--service-account-key-file=${file("accounts.pub")}`],
        ...[
          `--service-account-signing-key-file=${file("tls.key")}`,
          `--admission-control-config-file=${file("admission.json")}`,
        ],
      ],
      { quiet: true },
    );
    const target = findTarget({ kubeconfig: config, env: {} });
    const own = createApi(
      { ...target, cluster: { ...target.cluster, server: `https://127.0.0.1:${ownPort}` } },
      "tests",
    );
    const isReady = () => timed((deadline) => own.stream("/readyz", deadline, () => undefined));
    await eventually(isReady, 120_000, 200).catch(() => {
      throw new Error(`the API server of ${name} did not start:\n${child.stderr}`);
    });
    return child;
  }

  processes.apiServer = await startApiServer();
  const kubectl = (args, options) => [
    join(BIN, "kubectl"),
    [`--kubeconfig=${config}`, `--cache-dir=${file(`${name}-cache`)}`, ...args],
    options,
  ];
  await output(...kubectl(["apply", "-f", join(ROOT, "deploy/chart/crds")]));
  await eventually(() => clientFor(api, "default").list("XPodDisruptionBudget"));
  // It lists the resources from before the CRD.
  rmSync(file(`${name}-cache`), { recursive: true });
  if (controllers) {
    const args = [`--kubeconfig=${config}`, "--leader-elect=false", "--secure-port=0", `--controllers=${CONTROLLERS}`];
    processes.controllers = start(
      join(BIN, "kube-controller-manager"),
      // Each controller has its own name, as in a real cluster.
      [...args, "--use-service-account-credentials", "--kube-api-qps=500", "--kube-api-burst=1000"],
      { quiet: true },
    );
  }
  const stopKubelet = runKubelet(api);
  return {
    name,
    url,
    port,
    api,
    kubeconfig: config,
    kubectlPath: join(BIN, "kubectl"),
    in: (namespace) => clientFor(api, namespace),
    kubectlCommand: kubectl,
    kubectl: (args, options) => run(...kubectl(args, options)),
    async restartApiServer() {
      await processes.apiServer.stop("SIGKILL");
      processes.apiServer = await startApiServer();
    },
    /** A second one for the same cluster. */
    async addApiServer() {
      const ownPort = freePort();
      const child = await startApiServer(ownPort);
      return { port: ownPort, [Symbol.asyncDispose]: () => child.stop("SIGKILL") };
    },
    async stop() {
      stopKubelet();
      await Promise.all(Object.values(processes).map((child) => child.stop("SIGKILL")));
    },
  };
}

/** Has every API server show a client certificate to webhooks on loopback. */
function writeAdmissionConfig(directory, client) {
  const user = { "client-certificate-data": btoa(client.cert), "client-key-data": btoa(client.key) };
  const kubeConfigFile = join(directory, "webhook-client.kubeconfig");
  writeFileSync(kubeConfigFile, JSON.stringify({ apiVersion: "v1", kind: "Config", users: [{ name: "*", user }] }));
  const apiVersion = "apiserver.config.k8s.io/v1";
  const configuration = { apiVersion, kind: "WebhookAdmissionConfiguration", kubeConfigFile };
  const plugins = [{ name: "ValidatingAdmissionWebhook", configuration }];
  writeFileSync(
    join(directory, "admission.json"),
    JSON.stringify({ apiVersion, kind: "AdmissionConfiguration", plugins }),
  );
}

/** Three real control planes, a, b and c, on one etcd. They have no scheduler and no nodes. */
export async function startControlPlanes({ controllers = true, fsync = false } = {}) {
  const scratch = scratchDirectory();
  const directory = scratch.path;
  const authority = await issue({ commonName: "control planes", days: 2, isAuthority: true });
  const serving = await issue({ commonName: "kube-apiserver", hosts: ["127.0.0.1"], days: 2 }, authority);
  const admin = await issue({ commonName: "admin", organization: "system:masters", days: 2 }, authority);
  writeKeyPair(directory, serving, authority.cert);
  writeFileSync(join(directory, "accounts.pub"), createPublicKey(serving.key).export({ type: "spki", format: "pem" }));
  writeAdmissionConfig(directory, serving);
  const [etcdUrl, peerUrl] = [freePort(), freePort()].map((port) => `http://127.0.0.1:${port}`);
  const etcd = start(
    join(BIN, "etcd"),
    [
      ...[
        `--data-dir=${join(directory, "etcd")}`,
        `--listen-client-urls=${etcdUrl}`,
        `--advertise-client-urls=${etcdUrl}`,
      ],
      ...[
        `--listen-peer-urls=${peerUrl}`,
        `--initial-advertise-peer-urls=${peerUrl}`,
        `--initial-cluster=default=${peerUrl}`,
        // A shared disk can stall for longer than the webhook may take, which no test of verdicts is about.
        `--unsafe-no-fsync=${!fsync}`,
      ],
    ],
    { quiet: true },
  );
  const planes = await Promise.all(
    ["a", "b", "c"].map((name) => startPlane(name, { directory, etcdUrl, authority, admin, controllers })),
  );
  return {
    planes,
    authority,
    serving,
    directory,
    etcdUrl,
    async stop() {
      await Promise.all(planes.map((plane) => plane.stop()));
      await etcd.stop("SIGKILL");
      scratch[Symbol.dispose]();
    },
  };
}
