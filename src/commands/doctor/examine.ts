import { CHART } from "../../kube/reads/crd.js";
import type { Deadline } from "../../support/time/deadline.js";
import { progress } from "../shared/progress.js";
import type { Session } from "../shared/session.js";
import { missingNamespace } from "../shared/session.js";
import { checkBudgets } from "./budget-checks.js";
import { checkCrd, checkPermissions } from "./cluster-checks.js";
import { type Finding, fail, findingFor, ok } from "./finding.js";
import { checkGuard } from "./guard-checks.js";
import { findInstallation, type Installation, SeveralInstallations } from "./installation.js";
import { checkPeers } from "./peer-checks.js";
import { checkCertificate } from "./tls-checks.js";
import { checkWebhooks } from "./webhook-checks.js";

export interface Result extends Finding {
  readonly topic: string;
}

/** `namespace` is empty if doctor has looked in them all. */
async function noGuard(session: Session, namespace: string): Promise<Finding> {
  if (namespace) {
    const cause = (await missingNamespace(session)) ?? `no Deployment in namespace ${namespace} runs /x-pdb`;
    const text = "-n names the guard's own namespace. Leave it out to look in all of them:";
    return fail(cause, { text, command: `${session.xpdb} doctor` });
  }
  return fail("no Deployment runs /x-pdb", {
    text: "For a guard that runs elsewhere, give doctor its flags. Otherwise install the chart:",
    command: `${session.helm} install x-pdb ${CHART} -n x-pdb -f VALUES.yaml`,
  });
}

/** Runs every check, and yields each result as it comes. */
export async function* examine(
  session: Session,
  given: Parameters<typeof findInstallation>[1],
): AsyncGenerator<Result> {
  async function check(topic: string, work: (deadline: Deadline) => Promise<Finding[]>): Promise<Result[]> {
    progress.begin(`Checking ${topic}`);
    const findings = await session
      .timed(work)
      .catch((error) =>
        error instanceof SeveralInstallations
          ? [fail(error.message, { text: "Choose one:", command: `${session.xpdb} doctor -n ${error.first}` })]
          : [findingFor(session, error)],
      );
    return findings.map((finding) => ({ topic, ...finding }));
  }

  const cluster = await check("cluster", async (deadline) => {
    const version = await session.api.find<{ gitVersion: string }>("/version", deadline);
    return [ok(`the API server answers${version ? `, at ${version.gitVersion}` : ""}`)];
  });
  yield* cluster;
  if (cluster.some(({ level }) => level === "FAIL")) return;
  yield* await check("crd", (deadline) => checkCrd(session, deadline));
  let found: Installation | undefined;
  yield* await check("guard", async (deadline) => {
    found = await findInstallation(session, given, deadline);
    return found ? checkGuard(session, found, deadline) : [await noGuard(session, given.flags.namespace)];
  });
  const installation = found as Installation | undefined;
  if (installation) {
    yield* await check("permissions", (deadline) => checkPermissions(session, installation, deadline));
    for (const role of ["webhook", "controller"] as const)
      yield* await check("certificates", (deadline) => checkCertificate(session, installation, role, deadline));
    yield* await check("peers", (deadline) => checkPeers(session, installation, deadline));
  }
  yield* await check("webhook", (deadline) => checkWebhooks(session, installation, deadline));
  yield* await check("budgets", (deadline) => checkBudgets(session, installation, deadline));
}
