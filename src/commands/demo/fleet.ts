import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Api, createApi } from "../../kube/client/api.js";
import { findTarget } from "../../kube/client/kubeconfig.js";
import { type ApiServer, startApiServer } from "../../sandbox/api-server.js";
import { runControllers } from "../../sandbox/controllers.js";
import { kubeconfig, webhookConfiguration } from "../../sandbox/manifests.js";
import { freePort } from "../../sandbox/ports.js";
import { insert } from "../../sandbox/writes.js";
import { type Server, startServer } from "../../server/server.js";
import { USER_AGENT } from "../../server/version.js";
import { createLog } from "../../support/telemetry/log.js";
import { issue, type KeyPair } from "../../support/tls/issue.js";
import { SERVE_FLAGS } from "../serve/flags.js";
import { parseFlags } from "../shared/parse-flags.js";

export interface SimulatedCluster {
  readonly name: string;
  readonly apiServer: ApiServer;
  readonly api: Api;
  /** Holds ca.crt, tls.crt, tls.key, kubeconfig and token. */
  readonly directory: string;
  readonly guard: Server;
  /** What the guard was started with. */
  readonly args: readonly string[];
}

export interface SimulatedFleet {
  readonly authority: KeyPair;
  readonly clusters: readonly SimulatedCluster[];
  stop(): Promise<void>;
}

export interface FleetOptions {
  readonly names: readonly string[];
  /** More flags for a cluster's guard. */
  readonly args?: (name: string) => readonly string[];
  /** The endpoints that a cluster's guard lists, given every guard's. All the others if left out. */
  readonly peers?: (name: string, endpoints: readonly string[]) => readonly string[] | undefined;
  readonly onLog?: (name: string, line: string) => void;
}

export function writeKeyPair(directory: string, { cert, key }: KeyPair, ca: string): void {
  mkdirSync(directory, { recursive: true });
  for (const [file, content] of Object.entries({ "ca.crt": ca, "tls.crt": cert, "tls.key": key })) {
    writeFileSync(join(directory, file), content, { mode: 0o600 });
  }
}

/** Simulated clusters on loopback, each guarded by the real server over real TLS. */
export async function startFleet({ names, args, peers, onLog }: FleetOptions): Promise<SimulatedFleet> {
  const root = mkdtempSync(join(tmpdir(), "x-pdb-demo-"));
  const authority = await issue({ commonName: "x-pdb demo CA", days: 30, isAuthority: true });
  const ports = names.map(freePort);
  const endpoints = ports.map((port) => `127.0.0.1:${port}`);

  async function startCluster(name: string, index: number): Promise<SimulatedCluster> {
    const directory = join(root, name);
    const pair = await issue({ commonName: `x-pdb.${name}`, hosts: ["127.0.0.1", "localhost"], days: 30 }, authority);
    writeKeyPair(directory, pair, authority.cert);
    const apiServer = startApiServer(pair);
    runControllers(apiServer.store);
    const config = join(directory, "kubeconfig");
    writeFileSync(join(directory, "token"), apiServer.token, { mode: 0o600 });
    writeFileSync(config, kubeconfig(name, apiServer.url, authority.cert, { tokenFile: "token" }));
    const own = [
      ...[`--cluster-id=${name}`, "--pod-id=guard", `--kubeconfig=${config}`, "--bind-address=127.0.0.1"],
      ...[`--webhook-certs-dir=${directory}`, `--controller-certs-dir=${directory}`],
      ...["--webhook-port=0", `--controller-port=${ports[index]}`],
      `--remote-endpoints=${peers?.(name, endpoints) ?? endpoints.toSpliced(index, 1)}`,
      ...["--metrics-bind-address=127.0.0.1:0", "--health-probe-bind-address=127.0.0.1:0"],
      ...(args?.(name) ?? []),
    ];
    const { flags } = parseFlags(SERVE_FLAGS, own);
    const log = createLog({ level: "info", encoder: "json", write: (line) => onLog?.(name, line) });
    const guard = await startServer(flags, log, new AbortController().signal);
    const hooks = webhookConfiguration("x-pdb", `https://127.0.0.1:${guard.ports.webhook}/validate`, authority.cert);
    insert(apiServer.store, "validatingwebhookconfigurations", undefined, hooks);
    return {
      name,
      apiServer,
      directory,
      guard,
      args: own,
      api: createApi(findTarget({ kubeconfig: config, env: {} }), USER_AGENT),
    };
  }

  const clusters = await Promise.all(names.map(startCluster));
  return {
    authority,
    clusters,
    async stop() {
      await Promise.all(clusters.map(({ guard }) => guard.stop()));
      await Promise.all(clusters.map(({ apiServer }) => apiServer.stop()));
      rmSync(root, { recursive: true, force: true });
    },
  };
}
