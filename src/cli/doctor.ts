import { plain, plural } from "../budget/text.js";
import { checkBudgets, checkCrd, checkPermissions, checkReplicas } from "../doctor/cluster-checks.js";
import { type Finding, fail, findingFor, ok } from "../doctor/finding.js";
import { findInstallation, type Installation } from "../doctor/installation.js";
import { checkCertificate, checkPeers } from "../doctor/tls-checks.js";
import { checkWebhooks } from "../doctor/webhook-checks.js";
import { type Parsed, refuseExtra } from "../flags/parse.js";
import { openSession } from "../inspect/session.js";
import type { Deadline } from "../time/deadline.js";
import type { DOCTOR_FLAGS } from "./flags.js";
import { paint, print } from "./terminal.js";

const STYLES = { ok: "green", warn: "yellow", FAIL: "red" } as const;

export async function run(parsed: Parsed<typeof DOCTOR_FLAGS>): Promise<number> {
  refuseExtra(parsed.positionals);
  const session = openSession({ ...parsed.flags, context: parsed.flags.context || parsed.flags["kube-context"] });
  const levels: Finding["level"][] = [];

  async function check(topic: string, work: (deadline: Deadline) => Promise<Finding[]>): Promise<void> {
    for (const { level, text, fix } of await session.timed(work).catch((error) => [findingFor(error)])) {
      levels.push(level);
      print(`${paint(STYLES[level], level.padEnd(4))}  ${topic.padEnd(12)}  ${plain(text, 2048)}`);
      if (fix) print(`${" ".repeat(20)}${paint("bold", "Fix:")} ${fix}`);
    }
  }

  async function checkGuard(installation: Installation): Promise<void> {
    await check("permissions", (deadline) => checkPermissions(session, installation, deadline));
    await check("certificates", (deadline) => checkCertificate(installation, "webhook", deadline));
    await check("certificates", (deadline) => checkCertificate(installation, "controller", deadline));
    await check("peers", (deadline) => checkPeers(session, installation, deadline));
  }

  await check("cluster", async (deadline) => {
    const version = await session.api.find<{ gitVersion: string }>("/version", deadline);
    return [ok(`the API server answers${version ? `, at ${version.gitVersion}` : ""}`)];
  });
  if (!levels.includes("FAIL")) {
    let installation: Installation | undefined;
    await check("crd", (deadline) => checkCrd(session, deadline));
    await check("guard", async (deadline) => {
      installation = await findInstallation(session, parsed, deadline);
      const fix = "Install the chart. For a guard that runs elsewhere, give doctor the flags that it runs with.";
      return installation ? checkReplicas(installation) : [fail("no Deployment runs /x-pdb", fix)];
    });
    if (installation) await checkGuard(installation);
    await check("webhook", (deadline) => checkWebhooks(session, installation, deadline));
    await check("budgets", (deadline) => checkBudgets(session, deadline));
  }
  const count = (wanted: Finding["level"]): number => levels.filter((level) => level === wanted).length;
  print(`\n${plural(count("FAIL"), "failure")}, ${plural(count("warn"), "warning")}.`);
  return count("FAIL") > 0 ? 1 : 0;
}
