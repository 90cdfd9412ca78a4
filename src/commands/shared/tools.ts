/** How a command that is printed must start to reach one cluster. */
export interface Tools {
  readonly kubectl: string;
  readonly helm: string;
  readonly xpdb: string;
  /** The same for another cluster, by its name in a status. */
  inCluster(name: string): Tools;
}

export function shellQuoted(word: string): string {
  return /^[-\w./:@=]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

/**
 * The context that has the cluster's name, or else the only one that ends in it, as those of EKS, GKE and kubeadm do.
 * Without one it gives a placeholder, so that a pasted command fails and does not act on the current cluster.
 */
export function contextOfCluster(name: string, contexts: readonly string[]): string {
  if (contexts.includes(name)) return name;
  const [only, another] = contexts.filter((context) => context.split(/[/_@]/).at(-1) === name);
  return only && !another ? only : `CONTEXT_OF_${name.replace(/[^-\w.]/g, "_")}`;
}

/** `kubeconfig` and `context` are empty unless the user gave them. */
export function toolsFor(kubeconfig: string, context: string, otherContexts: () => readonly string[]): Tools {
  const reaching = (contextFlag: string): string =>
    Object.entries({ kubeconfig, [contextFlag]: context })
      .map(([name, value]) => (value ? ` --${name}=${shellQuoted(value)}` : ""))
      .join("");
  return {
    kubectl: `kubectl${reaching("context")}`,
    helm: `helm${reaching("kube-context")}`,
    xpdb: `x-pdb${reaching("context")}`,
    inCluster: (name) => toolsFor(kubeconfig, contextOfCluster(name, otherContexts()), otherContexts),
  };
}
