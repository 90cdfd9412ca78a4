import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { groupOf } from "../../src/kube/client/resources.js";
import { neededPermissions } from "../../src/kube/reads/permissions.js";
import { reviewOf } from "../../src/sandbox/admit.js";
import { kubeconfig } from "../../src/sandbox/manifests.js";
import { freePort } from "../../src/sandbox/ports.js";
import { eventually, metric, ROOT } from "./basics.js";
import { start } from "./processes.js";

export const EXECUTABLE = join(ROOT, "dist/x-pdb");
/** The one that a rolling upgrade may start from. */
export const LAST_RELEASE = join(ROOT, "dist/last-release/x-pdb");
export const REFERENCE = process.env.XPDB_REFERENCE || undefined;
export const EVERYTHING = [{ apiGroups: ["*"], resources: ["*"], verbs: ["*"] }];

/** Exactly what the guard says that it needs, so that a call it forgot to name fails the tests. */
export const LEAST_RULES = neededPermissions({ leaseNamespace: "any", annotatesPods: true }).map(
  ({ resource, verb, subresource }) => ({
    apiGroups: [groupOf(resource)],
    resources: [subresource ? `${resource.plural}/${subresource}` : resource.plural],
    verbs: [verb],
  }),
);

export async function tokenFor(client, account) {
  const request = { apiVersion: "authentication.k8s.io/v1", kind: "TokenRequest", spec: { expirationSeconds: 36_000 } };
  return (await client.call("POST", client.path("ServiceAccount", account, "token"), request)).status.token;
}

export async function grant(client, account, name, rules, kind = "ClusterRole") {
  const apiVersion = "rbac.authorization.k8s.io/v1";
  await client.create({ apiVersion, kind, metadata: { name }, rules });
  const subjects = [{ kind: "ServiceAccount", namespace: client.namespace, name: account }];
  const roleRef = { apiGroup: "rbac.authorization.k8s.io", kind, name };
  await client.create({ apiVersion, kind: `${kind}Binding`, metadata: { name }, subjects, roleRef });
  const [{ apiGroups, resources, verbs }] = rules;
  const [resource, subresource] = resources[0].split("/");
  const spec = {
    user: `system:serviceaccount:${client.namespace}:${account}`,
    resourceAttributes: { group: apiGroups[0], resource, subresource, verb: verbs[0], namespace: client.namespace },
  };
  const review = { apiVersion: "authorization.k8s.io/v1", kind: "SubjectAccessReview", spec };
  await eventually(async () => (await client.create(review)).status.allowed);
}

/** Makes a ServiceAccount with `rules`, and a kubeconfig that reads its token from a file. */
export async function createAccount(client, account, rules, { directory, url, ca, homeRules }) {
  await client.create({ apiVersion: "v1", kind: "ServiceAccount", metadata: { name: account } });
  if (homeRules) await grant(client, account, account, homeRules, "Role");
  await grant(client, account, `${client.namespace}-${account}`, rules);
  const [tokenFile, config] = [join(directory, `${account}.token`), join(directory, `${account}.kubeconfig`)];
  writeFileSync(tokenFile, await tokenFor(client, account));
  writeFileSync(config, kubeconfig(account, url, ca, { tokenFile }));
  return { tokenFile, kubeconfig: config };
}

/** One replica, ours or x-pdb's, as a process on ports that it keeps across restarts. */
export function createReplica({ executable = EXECUTABLE, clusterId, certs, webhookCerts = certs, env }) {
  const ports = { webhook: freePort(), controller: freePort(), metrics: freePort(), health: freePort() };
  const replica = {
    ports,
    executable,
    args: [],
    process: undefined,
    launch(...more) {
      const args = [
        ...[`--cluster-id=${clusterId}`, `--pod-id=guard-${ports.webhook}`],
        ...[`--webhook-certs-dir=${webhookCerts}`, `--controller-certs-dir=${certs}`],
        ...[`--webhook-port=${ports.webhook}`, `--controller-port=${ports.controller}`],
        ...[
          `--metrics-bind-address=127.0.0.1:${ports.metrics}`,
          `--health-probe-bind-address=127.0.0.1:${ports.health}`,
        ],
        ...(executable === REFERENCE ? ["--zap-log-level=info"] : ["--bind-address=127.0.0.1"]),
      ];
      // Lists add up, so one that is given here must take the place of the usual one.
      const usual = replica.args.filter((flag) => !more.some((own) => own.split("=")[0] === flag.split("=")[0]));
      replica.process = start(replica.executable, [...args, ...usual, ...more], { env, quiet: replica.quiet });
      return replica.process;
    },
    async start(...more) {
      const child = replica.launch(...more);
      await eventually(
        async () => !child.isRunning() || (await fetch(`http://127.0.0.1:${ports.health}/readyz`)).ok,
        30_000,
        20,
      );
      if (!child.isRunning()) throw new Error(`the guard of ${clusterId} exited:\n${child.stderr}`);
    },
    /** Asks this very replica, where the API server would pick one. */
    async review(ca, namespace, name, dryRun = false) {
      const body = JSON.stringify(reviewOf({ namespace, name, dryRun, eviction: {} }));
      const reply = await fetch(`https://127.0.0.1:${ports.webhook}/validate?timeout=2s`, {
        method: "POST",
        body,
        tls: { ca },
      });
      return (await reply.json()).response;
    },
    stop: (signal) => replica.process?.stop(signal),
    metric: (name, labels) => metric(ports.metrics, name, labels),
    log: () =>
      replica.process.stderr
        .split("\n")
        .slice(0, -1)
        .map((line) => JSON.parse(line)),
  };
  return replica;
}
