import { isIP } from "node:net";
import type { Metadata } from "../budget/pod.js";
import { messageOf } from "../budget/verdict.js";
import type { Session } from "../inspect/session.js";
import { evict } from "../kube/eviction.js";
import { listAll } from "../kube/list.js";
import { pathOf, RESOURCES } from "../kube/resources.js";
import type { Deadline } from "../time/deadline.js";
import { type Material, namesOf } from "../tls/material.js";
import { parseCertificates } from "../tls/pem.js";
import { type Finding, fail, ok, warn } from "./finding.js";
import type { Installation } from "./installation.js";
import { chainsTo } from "./tls-checks.js";

interface Webhook {
  readonly name: string;
  readonly failurePolicy?: string;
  readonly objectSelector?: object;
  readonly clientConfig: { url?: string; service?: { namespace: string; name: string }; caBundle?: string };
}

const SET_BUNDLE =
  "Set webhook.tls.cert.caBundle to the base64 of the webhook's CA, or check cert-manager's CA injector.";

function trustProblem(
  { name, clientConfig: { url, service, caBundle } }: Webhook,
  material: Material | undefined,
): Finding | undefined {
  if (!caBundle) return fail(`${name} has no caBundle`, SET_BUNDLE);
  try {
    const authorities = parseCertificates(Buffer.from(caBundle, "base64"), `the caBundle of ${name}`);
    if (!material) return undefined;
    if (!chainsTo(material, authorities))
      return fail(`the caBundle of ${name} did not issue the webhook's certificate`, SET_BUNDLE);
  } catch (error) {
    return fail(messageOf(error), SET_BUNDLE);
  }
  const host = url ? new URL(url).hostname.replace(/^\[|\]$/g, "") : `${service?.name}.${service?.namespace}.svc`;
  if (isIP(host) ? material.leaf.checkIP(host) : material.leaf.checkHost(host)) return undefined;
  return fail(
    `${name} is called as ${host}, but its certificate is for ${namesOf(material.leaf).join(", ")}`,
    `Issue one for ${host}.`,
  );
}

function hookFinding(name: string, hook: Webhook | undefined, material: Material | undefined): Finding {
  if (!hook)
    return fail(`${name} is not registered, so nothing is guarded`, "Install the chart with webhook.enabled: true.");
  if (name.startsWith("eviction") && Object.keys(hook.objectSelector ?? {}).length > 0) {
    return fail(`${name} has an objectSelector, which sees an Eviction's labels and not the pod's`, "Remove it.");
  }
  const failsOpen = warn(
    `${name} fails open: pods go unchecked while the guard is down`,
    "Set webhook.failurePolicy: Fail, unless that is meant.",
  );
  return trustProblem(hook, material) ?? (hook.failurePolicy === "Ignore" ? failsOpen : ok(`${name} is registered`));
}

export async function checkWebhooks(
  { api }: Session,
  installation: Installation | undefined,
  deadline: Deadline,
): Promise<Finding[]> {
  const webhooksOf = (configuration: { metadata: Metadata; webhooks?: Webhook[] }): Webhook[] =>
    configuration.webhooks ?? [];
  const hooks = (await listAll(api, pathOf(RESOURCES.ValidatingWebhookConfiguration), {}, deadline, webhooksOf)).flat();
  // The certificate check reports why this one cannot be read.
  const material = await installation?.material("webhook", deadline).catch(() => undefined);
  const findings = ["deletion.x-pdb.form3.tech", "eviction.x-pdb.form3.tech"].map((name) =>
    hookFinding(
      name,
      hooks.find((hook) => hook.name === name),
      material,
    ),
  );
  if (findings.some(({ level }) => level === "FAIL")) return findings;
  // Admission comes before the pod is looked up, so a pod that does not exist tests the whole path.
  const { status, message } = await evict(api, { namespace: "default", name: "x-pdb-doctor" }, true, deadline);
  if (status === 403)
    return [...findings, warn("not called: you may not evict pods in default", "Run doctor as a user who may.")];
  const fix = "Check that a guard is ready, and that the API server can reach its webhook port (see hostNetwork).";
  return [
    ...findings,
    status === 404 ? ok("a dry-run eviction gets through") : fail(`a dry-run eviction fails: ${message}`, fix),
  ];
}
