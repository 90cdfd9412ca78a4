import { reviewOf } from "../../src/sandbox/admit.js";
import { READY } from "../../src/sandbox/controllers.js";
import { budget, podTemplate, statefulSet } from "../../src/sandbox/manifests.js";
import { mapPooled } from "../../src/support/time/pool.js";
import { range } from "../support/basics.js";

const env = range(17).map((index) => ({ name: `SETTING_NUMBER_${index}`, value: `value-${index}-`.repeat(4) }));

/** About 4 KB once the API server has added its defaults and managed fields. */
export function bulkyPod(name, labels, owner) {
  const { spec } = podTemplate(labels);
  const ownerReferences = owner && [
    { apiVersion: "apps/v1", kind: "StatefulSet", name: owner.name, uid: owner.uid, controller: true },
  ];
  const metadata = { name, labels: { ...labels, "statefulset.kubernetes.io/pod-name": name }, ownerReferences };
  return { apiVersion: "v1", kind: "Pod", metadata, spec: { ...spec, containers: [{ ...spec.containers[0], env }] } };
}

/** A StatefulSet and its pods, made by hand since the benchmark runs no controllers. */
export async function createApp(client, name, count, spec) {
  const { metadata } = await client.create(statefulSet(name, count));
  await mapPooled(range(count), 6, async (ordinal) => {
    const pod = bulkyPod(`${name}-${ordinal}`, { app: name }, metadata);
    await client.create(pod);
    if (spec) await client.setStatus("Pod", pod.metadata.name, READY);
  });
  if (spec) await client.create(budget(name, spec));
}

export const evictionOf = (namespace, name) =>
  JSON.stringify(
    reviewOf({
      namespace,
      name,
      dryRun: false,
      eviction: { apiVersion: "policy/v1", kind: "Eviction", metadata: { namespace, name } },
    }),
  );

export function deletionOf(namespace, name) {
  const pod = bulkyPod(name, { app: "unguarded" });
  const oldObject = { ...pod, metadata: { ...pod.metadata, namespace, uid: crypto.randomUUID() }, status: READY };
  return JSON.stringify(reviewOf({ namespace, name, dryRun: false, oldObject }));
}

/** Posts a review as an API server would, over HTTP/1.1, and throws unless it gets `expected`: "allowed" or a code. */
export async function review(replica, ca, body, expected, seconds = 10) {
  const url = `https://127.0.0.1:${replica.ports.webhook}/validate?timeout=${seconds}s`;
  const reply = await fetch(url, {
    method: "POST",
    headers: { "content-type": "application/json" },
    body,
    tls: { ca },
  });
  const { response } = await reply.json();
  const outcome = response.allowed ? "allowed" : response.status.code;
  // A repeat asks no peer, so it would flatter an approval's figure.
  if (outcome !== expected) throw new Error(`expected ${expected}: ${JSON.stringify(response)}`);
  return response;
}
