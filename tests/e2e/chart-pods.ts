import { expect } from "bun:test";
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { READY } from "../../src/sandbox/controllers.js";
import { kubeconfig } from "../../src/sandbox/manifests.js";
import { freePort } from "../../src/sandbox/ports.js";
import { eventually } from "../support/basics.js";
import { EXECUTABLE, tokenFor } from "../support/guards.js";
import { startRelay } from "../support/network.js";
import { start } from "../support/processes.js";
import { helm } from "./chart.js";
import { controlPlanes } from "./planes.js";

/**
 * Stands in for the node under an installed chart: runs the executable with the Deployment's own
 * arguments, Secrets and ServiceAccount, and carries the webhook's Service, whose address is on loopback.
 */
export async function runChartPod(plane, { namespace = "x-pdb", directory, controllerPort }) {
  const { authority } = await controlPlanes();
  const home = plane.in(namespace);
  const { spec } = (await home.get("Deployment", "x-pdb")).spec.template;
  const root = join(directory, `${plane.name}-root`);
  const [{ args, volumeMounts }] = spec.containers;
  for (const { name, mountPath } of volumeMounts) {
    const { data } = await home.get("Secret", spec.volumes.find((volume) => volume.name === name).secret.secretName);
    mkdirSync(join(root, mountPath), { recursive: true });
    for (const [file, content] of Object.entries(data)) writeFileSync(join(root, mountPath, file), atob(content));
  }
  const config = join(root, "kubeconfig");
  writeFileSync(
    config,
    kubeconfig("pod", plane.url, authority.cert, { token: await tokenFor(home, spec.serviceAccountName) }),
  );
  const [webhookPort, servicePort] = [freePort(), freePort()];
  const guard = start(EXECUTABLE, [
    ...args.map((argument) => argument.replace("=/tmp/", `=${root}/tmp/`)),
    ...[
      `--kubeconfig=${config}`,
      "--bind-address=127.0.0.1",
      `--webhook-port=${webhookPort}`,
      `--controller-port=${controllerPort}`,
    ],
    ...["--metrics-bind-address=0", "--health-probe-bind-address=0"],
  ]);
  await eventually(() => guard.stderr.includes('"ready"') || Promise.reject(new Error(guard.stderr)));

  // Only root may listen on 443.
  const { clusterIP, ports } = (await home.get("Service", "x-pdb")).spec;
  await home.patch("Service", "x-pdb", {
    spec: { ports: ports.map((entry) => (entry.port === 443 ? { ...entry, port: servicePort } : entry)) },
  });
  const service = await startRelay([webhookPort], { host: clusterIP, port: servicePort });
  const name = "x-pdb-pod-deletion-validation";
  const { webhooks } = await home.get("ValidatingWebhookConfiguration", name);
  for (const hook of webhooks) hook.clientConfig.service.port = servicePort;
  await home.patch("ValidatingWebhookConfiguration", name, { webhooks });
  await eventually(async () => {
    expect(await plane.in("default").evict("nobody", true)).toMatchObject({ status: 404 });
    return guard.stderr.includes("nobody");
  });
  await eventually(async () => {
    for (const { metadata } of await home.list("Pod")) await home.setStatus("Pod", metadata.name, READY);
    return (await home.get("Deployment", "x-pdb")).status.readyReplicas === 2;
  });
  return {
    guard,
    async [Symbol.asyncDispose]() {
      await guard.stop("SIGKILL");
      service[Symbol.dispose]();
    },
  };
}

/** Doctor reads the whole cluster, where earlier tests' budgets may still be on their way out. */
export async function clearBudgets(plane) {
  expect(await plane.kubectl(["delete", "xpdb", "--all", "--all-namespaces", "--ignore-not-found"])).toMatchObject({
    code: 0,
  });
}

export async function uninstall(plane, ...namespaces) {
  await helm(["uninstall", "x-pdb", "-n", "x-pdb", "--kubeconfig", plane.kubeconfig]);
  await plane.kubectl(["delete", "namespace", "--ignore-not-found", "x-pdb", ...namespaces]);
}
