export function podTemplate(labels: Readonly<Record<string, string>>, nodeName = "node-1"): object {
  return { metadata: { labels }, spec: { nodeName, containers: [{ name: "main", image: "example/db" }] } };
}

export function node(name: string): object {
  return { apiVersion: "v1", kind: "Node", metadata: { name, labels: { "kubernetes.io/hostname": name } }, spec: {} };
}

/** With an empty `nodeName`, its pods wait for a scheduler. */
export function statefulSet(name: string, replicas: number, nodeName?: string): object {
  const labels = { app: name };
  return {
    apiVersion: "apps/v1",
    kind: "StatefulSet",
    metadata: { name },
    spec: {
      replicas,
      podManagementPolicy: "Parallel",
      selector: { matchLabels: labels },
      template: podTemplate(labels, nodeName),
    },
  };
}

export function budget(name: string, spec: object): object {
  return {
    apiVersion: "x-pdb.form3.tech/v1alpha1",
    kind: "XPodDisruptionBudget",
    metadata: { name },
    spec: { selector: { matchLabels: { app: name } }, ...spec },
  };
}

/** As `kubectl apply` would have stored it, so that a later one neither warns nor keeps a field that was taken out. */
export function asApplied(object: { readonly metadata?: object }): object {
  const annotations = { "kubectl.kubernetes.io/last-applied-configuration": JSON.stringify(object) };
  return { ...object, metadata: { ...object.metadata, annotations } };
}

export function webhookConfiguration(name: string, url: string, ca: string, extra: object = {}): object {
  const hook = (prefix: string, operation: string, resource: string): object => ({
    name: `${prefix}.x-pdb.form3.tech`,
    admissionReviewVersions: ["v1"],
    clientConfig: { url, caBundle: btoa(ca) },
    rules: [{ apiGroups: [""], apiVersions: ["v1"], operations: [operation], resources: [resource] }],
    sideEffects: "NoneOnDryRun",
    timeoutSeconds: 2,
    ...extra,
  });
  return {
    apiVersion: "admissionregistration.k8s.io/v1",
    kind: "ValidatingWebhookConfiguration",
    metadata: { name },
    webhooks: [hook("deletion", "DELETE", "pods"), hook("eviction", "CREATE", "pods/eviction")],
  };
}

export function kubeconfig(name: string, server: string, ca: string, user: object): string {
  return JSON.stringify({
    apiVersion: "v1",
    kind: "Config",
    "current-context": name,
    contexts: [{ name, context: { cluster: name, user: name } }],
    clusters: [{ name, cluster: { server, "certificate-authority-data": btoa(ca) } }],
    users: [{ name, user }],
  });
}
