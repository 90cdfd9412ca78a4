import { isIP } from "node:net";
import type { V1ValidatingWebhook, V1ValidatingWebhookConfiguration } from "@kubernetes/client-node";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { evict } from "../../kube/reads/eviction.js";
import { messageOf } from "../../support/errors.js";
import type { Deadline } from "../../support/time/deadline.js";
import { type Material, namesOf } from "../../support/tls/material.js";
import { parseCertificates } from "../../support/tls/pem.js";
import type { Session } from "../shared/session.js";
import type { Step } from "../shared/steps.js";
import { type Finding, fail, ok, warn } from "./finding.js";
import { helmStep, podsStep } from "./fixes.js";
import type { Installation } from "./installation.js";
import { chainsTo } from "./tls-checks.js";

/** Builds the fix that changes these chart values. */
type ChartFix = (text: string, ...values: string[]) => Step;

function trustProblem(
  { name, clientConfig: { url, service, caBundle } }: V1ValidatingWebhook,
  material: Material | undefined,
  chart: ChartFix,
): Finding | undefined {
  const setBundle = chart(
    "With cert-manager, check its CA injector. Otherwise give the chart the webhook's CA:",
    '"webhook.tls.cert.caBundle=$(base64 -w0 ca.crt)"',
  );
  if (!caBundle) return fail(`${name} has no caBundle`, setBundle);
  try {
    const authorities = parseCertificates(Buffer.from(caBundle, "base64"), `the caBundle of ${name}`);
    if (!material) return undefined;
    if (!chainsTo(material, authorities))
      return fail(`the caBundle of ${name} did not issue the webhook's certificate`, setBundle);
  } catch (error) {
    return fail(messageOf(error), setBundle);
  }
  const host = url ? new URL(url).hostname.replace(/^\[|\]$/g, "") : `${service?.name}.${service?.namespace}.svc`;
  if (isIP(host) ? material.leaf.checkIP(host) : material.leaf.checkHost(host)) return undefined;
  return fail(`${name} is called as ${host}, but its certificate is for ${namesOf(material.leaf).join(", ")}`, {
    text: `Issue one for ${host}, and apply what this writes:`,
    command: `x-pdb certs --format=secrets --cluster NAME --service ${service?.name ?? "x-pdb"} -n ${service?.namespace ?? "x-pdb"}`,
  });
}

function hookFinding(
  name: string,
  hook: V1ValidatingWebhook | undefined,
  material: Material | undefined,
  chart: ChartFix,
  kubectl: string,
): Finding {
  if (!hook)
    return fail(
      `${name} is not registered, so nothing is guarded`,
      chart("Have the chart register it:", "webhook.enabled=true"),
    );
  if (name.startsWith("eviction") && Object.keys(hook.objectSelector ?? {}).length > 0) {
    return fail(`${name} has an objectSelector, which sees an Eviction's labels and not the pod's`, {
      text: "Remove it:",
      command: `${kubectl} edit validatingwebhookconfiguration -l xpdb.form3.tech/component=webhook`,
    });
  }
  const failsOpen = warn(
    `${name} fails open: pods go unchecked while the guard is down`,
    chart("Unless that is meant, make it fail closed:", "webhook.failurePolicy=Fail"),
  );
  return (
    trustProblem(hook, material, chart) ?? (hook.failurePolicy === "Ignore" ? failsOpen : ok(`${name} is registered`))
  );
}

export async function checkWebhooks(
  session: Session,
  installation: Installation | undefined,
  deadline: Deadline,
): Promise<Finding[]> {
  const { api, kubectl } = session;
  const chart: ChartFix = (text, ...values) => helmStep(session, installation, text, ...values);
  const webhooksOf = (configuration: V1ValidatingWebhookConfiguration): V1ValidatingWebhook[] =>
    configuration.webhooks ?? [];
  const hooks = (await listAll(api, pathOf(RESOURCES.ValidatingWebhookConfiguration), {}, deadline, webhooksOf)).flat();
  // The certificate check reports why this one cannot be read.
  const material = await installation?.material("webhook", deadline).catch(() => undefined);
  const findings = ["deletion.x-pdb.form3.tech", "eviction.x-pdb.form3.tech"].map((name) =>
    hookFinding(
      name,
      hooks.find((hook) => hook.name === name),
      material,
      chart,
      kubectl,
    ),
  );
  if (findings.some(({ level }) => level === "FAIL")) return findings;
  // Admission comes before the pod is looked up, so a pod that does not exist tests the whole path.
  const { status, message } = await evict(api, { namespace: "default", name: "x-pdb-doctor" }, true, deadline);
  if (status === 403)
    return [
      ...findings,
      warn("not called: you may not evict pods in default", {
        text: "Run doctor as a user who may:",
        command: `${session.xpdb} doctor --as USER`,
      }),
    ];
  const fix = podsStep(
    session,
    installation,
    "If a guard is ready, a firewall keeps the API server from its webhook port, or the pod network needs hostNetwork. See whether one is:",
  );
  return [
    ...findings,
    status === 404 ? ok("a dry-run eviction gets through") : fail(`a dry-run eviction fails: ${message}`, fix),
  ];
}
