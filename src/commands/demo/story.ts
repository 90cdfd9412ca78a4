import type { Budget } from "../../core/model/budget.js";
import { type BudgetStatus, storedStatus } from "../../core/status/status.js";
import { type EvictionAnswer, evict } from "../../kube/reads/eviction.js";
import { createLiveReads } from "../../kube/reads/live-reads.js";
import { startPendingPods } from "../../sandbox/controllers.js";
import { asApplied, budget, node, statefulSet } from "../../sandbox/manifests.js";
import { insert } from "../../sandbox/writes.js";
import { sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { systemClock } from "../../support/time/system-clock.js";
import { explainPod } from "../explain/run.js";
import { podText } from "../explain/text.js";
import { paint, print, wrap } from "../shared/terminal.js";
import { toolsFor } from "../shared/tools.js";
import { statusTable } from "../status/table.js";
import type { SimulatedCluster } from "./fleet.js";

export const NAMESPACE = "shop";

export async function deploy({ apiServer: { store } }: SimulatedCluster): Promise<void> {
  insert(store, "namespaces", undefined, { metadata: { name: NAMESPACE } });
  for (const name of ["node-1", "node-2"]) insert(store, "nodes", undefined, node(name));
  insert(store, "statefulsets", NAMESPACE, asApplied(statefulSet("db", 3, "")));
  await sleep(systemClock, 0);
  startPendingPods(store, NAMESPACE);
  insert(store, "xpoddisruptionbudgets", NAMESPACE, asApplied(budget("db", { maxUnavailable: 1 })));
}

function heading(text: string): void {
  print(`\n${paint("bold", text)}`);
}

function printAnswer({ name }: SimulatedCluster, pod: string, { status, reason, message }: EvictionAnswer): void {
  const outcome = status === 201 ? paint("green", "201 allowed") : paint("red", `${status} refused (${reason})`);
  print(`   evict ${pod} in ${name}: ${outcome}`);
  if (message) print(paint("dim", wrap(message, "     ")));
}

/** Prints the real answers, and throws if they are not what the budget promises. */
export async function tellStory(
  clusters: readonly SimulatedCluster[],
  endsWhole: boolean,
  signal: AbortSignal,
): Promise<void> {
  const [a, b, c] = clusters;
  if (!a || !b || !c) throw new Error("the demo needs three clusters");
  const timed = <T>(work: (deadline: Deadline) => Promise<T>): Promise<T> => within(systemClock, 30_000, signal, work);
  const ask = ({ api }: SimulatedCluster, name: string, dryRun: boolean): Promise<EvictionAnswer> =>
    timed((deadline) => evict(api, { namespace: NAMESPACE, name }, dryRun, deadline));

  const until = <T>(read: (deadline: Deadline) => Promise<T | undefined | false>): Promise<T> =>
    timed(async (deadline) => {
      for (; !deadline.signal.aborted; await sleep(systemClock, 50)) {
        const value = await read(deadline);
        if (value) return value;
      }
      throw new Error("the simulated clusters did not settle");
    });

  async function untilEveryStatus(holds: (status: BudgetStatus) => boolean): Promise<void> {
    for (const { api } of clusters) {
      await until(async (deadline) => {
        const statuses = (await createLiveReads(api).budgets(NAMESPACE, deadline)).map(storedStatus);
        return statuses.every((status) => status && holds(status));
      });
    }
  }

  async function evictions(pod: string, from: readonly SimulatedCluster[], winners: number): Promise<void> {
    const answers = await Promise.all(from.map(async (cluster) => [cluster, await ask(cluster, pod, false)] as const));
    for (const [cluster, answer] of answers) printAnswer(cluster, pod, answer);
    const count = (wanted: number): number => answers.filter(([, { status }]) => status === wanted).length;
    if (count(201) !== winners || count(429) !== from.length - winners)
      throw new Error(`${winners} of these should have passed`);
  }

  async function recover(next: readonly SimulatedCluster[], awaited = "the guards to see that"): Promise<void> {
    for (const { name, apiServer } of clusters) {
      for (const pod of startPendingPods(apiServer.store, NAMESPACE)) print(`   the new ${pod} in ${name} is Ready`);
    }
    print(paint("dim", `   (waiting for ${awaited})`));
    for (const cluster of next) await until(async () => (await ask(cluster, "db-2", true)).status === 201);
  }

  print(paint("bold", "x-pdb demo"));
  print(
    wrap(
      "Clusters a, b and c each run 3 pods of shop/db. They share one budget, maxUnavailable: 1. The clusters are simulated; the guards, their TLS and their answers are real.",
      "",
    ),
  );

  heading("1. Cluster a drains a node.");
  await until(async () => (await ask(a, "db-0", true)).status === 201);
  await evictions("db-0", [a], 1);

  heading("2. Cluster b drains one too, while a's new pod is still starting.");
  await evictions("db-0", [b], 0);

  heading("3. An operator of b asks why.");
  const settled = await until(async (deadline): Promise<Budget[] | false> => {
    const budgets = await createLiveReads(b.api).budgets(NAMESPACE, deadline);
    return budgets.every((each) => storedStatus(each)?.clusters.some(({ unhealthyPods }) => unhealthyPods)) && budgets;
  });
  const session = {
    ...toolsFor("", "", () => [a.name, c.name]),
    api: b.api,
    context: b.name,
    namespace: NAMESPACE,
    timed,
  };
  const explanation = await explainPod(session, "db-0");
  const transcript = [
    paint("dim", "$ x-pdb status -n shop"),
    ...statusTable(settled, { allNamespaces: false, wide: false }),
    "",
    paint("dim", "$ x-pdb explain -n shop db-0"),
    ...podText(explanation),
  ];
  print(transcript.join("\n"));

  heading("4. Cluster a recovers and wants its next pod at once. But b has waited longer.");
  await recover([b]);
  await until(async () => (await ask(a, "db-1", true)).reason === "WaitingForTurn");
  await evictions("db-1", [a], 0);
  await evictions("db-0", [b], 1);

  heading("5. Cluster b recovers. All three evict at the same instant. It is a's turn.");
  await recover([a]);
  await evictions("db-1", [a, b, c], 1);
  print("\nOne winner: the fleet was never more than one pod short.");
  if (!endsWhole) return;

  // Until a guard has heard that the two losers wait, a dry run there passes although the room is kept for them.
  await untilEveryStatus(({ waiting }) => [b, c].every(({ name }) => waiting?.some(({ cluster }) => cluster === name)));
  await recover(clusters, "the others to give up their turns");
  await untilEveryStatus(({ currentHealthy, expectedPods }) => currentHealthy === expectedPods);
}
