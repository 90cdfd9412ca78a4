import { webhookConfiguration } from "../../src/sandbox/manifests.js";
import { eventually } from "../support/basics.js";
import { startHttps } from "../support/network.js";
import { onlyIn } from "./fleet.js";

/** Another webhook in A, which holds each eviction for `ms` and then answers `allowed`. */
export async function addWebhook(fleet, { ms, allowed = true }) {
  let called = false;
  const server = startHttps(await fleet.leafFor("slow"), async (request) => {
    const { uid, dryRun } = (await request.json()).request;
    called = true;
    if (!dryRun) await Bun.sleep(ms);
    return Response.json({
      apiVersion: "admission.k8s.io/v1",
      kind: "AdmissionReview",
      response: { uid, allowed: dryRun || allowed },
    });
  });
  const name = `${fleet.namespace}-other`;
  const { webhooks, ...rest } = webhookConfiguration(name, server.url, fleet.authority.cert, {
    ...onlyIn(fleet.namespace),
    timeoutSeconds: 30,
  });
  await fleet.a.create({ ...rest, webhooks: [{ ...webhooks[1], name: "other.tests.invalid" }] });
  await eventually(async () => (await fleet.a.evict("nobody", true)) && called);
  return {
    async [Symbol.asyncDispose]() {
      await fleet.a.remove("ValidatingWebhookConfiguration", name);
      await server[Symbol.asyncDispose]();
    },
  };
}
