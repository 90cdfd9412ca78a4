import { failure } from "./reply.js";
import type { KubeObject, Store } from "./store.js";

interface Webhook {
  readonly name: string;
  readonly clientConfig: { readonly url: string; readonly caBundle: string };
  readonly rules: readonly { readonly resources: readonly string[] }[];
  readonly timeoutSeconds?: number;
}

interface Answer {
  readonly response: {
    allowed: boolean;
    status?: { code?: number; message?: string; details?: object };
    warnings?: string[];
  };
}

export interface Disruption {
  readonly namespace: string;
  readonly name: string;
  readonly dryRun: boolean;
  /** One of the two. */
  readonly eviction?: object;
  readonly oldObject?: KubeObject;
}

export function reviewOf({ namespace, name, dryRun, eviction, oldObject }: Disruption): object {
  const kind = eviction
    ? { group: "policy", version: "v1", kind: "Eviction" }
    : { group: "", version: "v1", kind: "Pod" };
  const resource = { group: "", version: "v1", resource: "pods" };
  return {
    apiVersion: "admission.k8s.io/v1",
    kind: "AdmissionReview",
    request: {
      uid: crypto.randomUUID(),
      kind,
      resource,
      requestKind: kind,
      requestResource: resource,
      ...(eviction
        ? { operation: "CREATE", subResource: "eviction", requestSubResource: "eviction", object: eviction }
        : { operation: "DELETE", oldObject }),
      namespace,
      name,
      dryRun,
      userInfo: { username: "admin" },
    },
  };
}

/** Asks the registered webhooks, which all fail closed. Returns the first refusal. */
export async function admit(store: Store, disruption: Disruption): Promise<Response | undefined> {
  const resource = disruption.eviction ? "pods/eviction" : "pods";
  const webhooks = store
    .list("validatingwebhookconfigurations", undefined)
    .flatMap((configuration) => configuration.webhooks as Webhook[])
    .filter(({ rules }) => rules.some(({ resources }) => resources.includes(resource)));
  for (const { name, clientConfig, timeoutSeconds = 10 } of webhooks) {
    try {
      const reply = await fetch(`${clientConfig.url}?timeout=${timeoutSeconds}s`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify(reviewOf(disruption)),
        signal: AbortSignal.timeout(timeoutSeconds * 1000),
        tls: { ca: atob(clientConfig.caBundle) },
      });
      const { allowed, status } = ((await reply.json()) as Answer).response;
      if (!allowed)
        return failure(
          status?.code ?? 400,
          `admission webhook "${name}" denied the request: ${status?.message}`,
          status?.details,
        );
    } catch (error) {
      return failure(500, `Internal error occurred: failed calling webhook "${name}": ${error}`);
    }
  }
  return undefined;
}
