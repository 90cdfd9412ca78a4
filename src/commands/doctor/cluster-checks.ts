import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { APPLY_CRD, isCurrentSchema } from "../../kube/reads/crd.js";
import { missingPermissions, neededPermissions, spellPermissions } from "../../kube/reads/permissions.js";
import type { Deadline } from "../../support/time/deadline.js";
import type { Session } from "../shared/session.js";
import { type Finding, fail, ok, warn } from "./finding.js";
import { helmStep, podsStep } from "./fixes.js";
import { guardIn, type Installation } from "./installation.js";

export async function checkCrd({ api, kubectl }: Session, deadline: Deadline): Promise<Finding[]> {
  const name = "xpoddisruptionbudgets.x-pdb.form3.tech";
  const crd = await api.find<{ spec: object }>(pathOf(RESOURCES.CustomResourceDefinition, undefined, name), deadline);
  if (crd && isCurrentSchema(crd.spec)) return [ok(`${name} is installed`)];
  const fix = {
    text: "Helm never upgrades a CRD. Run this, and apply the budgets again:",
    command: APPLY_CRD.replace("kubectl", () => kubectl),
  };
  return [fail(`${name} is ${crd ? "an older one, so the API server drops newer fields" : "not installed"}`, fix)];
}

export function checkReplicas(session: Session, installation: Installation): Finding[] {
  const { deployment } = installation;
  if (!deployment) return [ok("using the flags given")];
  const { metadata, spec, status } = deployment;
  const ready = status?.readyReplicas ?? 0;
  const text = `Deployment ${metadata.namespace}/${metadata.name} has ${ready} of ${spec.replicas} replicas ready`;
  const image = guardIn(deployment)?.image ?? "";
  if (ready === 0 && /^(ghcr\.io\/)?x-pdb(:|$)/.test(image)) {
    const fix = helmStep(
      session,
      installation,
      "Build the image, push it, and name your registry:",
      "image.registry=REGISTRY",
    );
    return [fail(`${text}, and its image is the bare ${image}, which no registry serves`, fix)];
  }
  const fix = podsStep(session, installation, "Read why:");
  return [ready === 0 ? fail(text, fix) : ready < (spec.replicas ?? 1) ? warn(text, fix) : ok(text)];
}

export async function checkPermissions(
  session: Session,
  installation: Installation,
  deadline: Deadline,
): Promise<Finding[]> {
  const { flags, subject } = installation;
  const needed = neededPermissions(flags["lease-store"] === "memory" ? undefined : flags.namespace);
  const missing = await missingPermissions(session.api, needed, deadline, subject);
  const who = subject?.user ?? "this user";
  if (missing.length === 0) return [ok(`${who} has all ${needed.length} permissions`)];
  return [...Map.groupBy(missing, ({ loss }) => loss)].map(([loss = "it cannot serve", permissions]) =>
    fail(
      `${who} may not ${spellPermissions(permissions)}, so ${loss}`,
      helmStep(session, installation, "Restore the chart's roles:"),
    ),
  );
}
