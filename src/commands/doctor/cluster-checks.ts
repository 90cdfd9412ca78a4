import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { applyCrdCommand, isCurrentSchema } from "../../kube/reads/crd.js";
import { formatPermissions, missingPermissions, neededPermissions } from "../../kube/reads/permissions.js";
import { needsOf } from "../../server/settings.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Session } from "../shared/session.js";
import { type Finding, fail, ok } from "./finding.js";
import { helmStep } from "./fixes.js";
import type { Installation } from "./installation.js";

export async function checkCrd({ api, kubectl }: Session, deadline: Deadline): Promise<Finding[]> {
  const name = "xpoddisruptionbudgets.x-pdb.form3.tech";
  const crd = await api.find<{ spec: object }>(pathOf(RESOURCES.CustomResourceDefinition, undefined, name), deadline);
  if (crd && isCurrentSchema(crd.spec)) return [ok(`${name} is installed`)];
  const fix = {
    text: "Helm never upgrades a CRD. Run this, and apply the budgets again:",
    command: applyCrdCommand(kubectl),
  };
  return [fail(`${name} is ${crd ? "an older one, so the API server drops newer fields" : "not installed"}`, fix)];
}

export async function checkPermissions(
  session: Session,
  installation: Installation,
  deadline: Deadline,
): Promise<Finding[]> {
  const { flags, subject } = installation;
  const needed = neededPermissions(needsOf(flags));
  const missing = await missingPermissions(session.api, needed, deadline, subject);
  const who = subject?.user ?? "this user";
  if (missing.length === 0) return [ok(`${who} has all ${needed.length} permissions`)];
  return [...Map.groupBy(missing, ({ loss }) => loss)].map(([loss = "it cannot serve", permissions]) =>
    fail(
      `${who} may not ${formatPermissions(permissions)}, so ${loss}`,
      helmStep(session, installation, "Restore the chart's roles:"),
    ),
  );
}
