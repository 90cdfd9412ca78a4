import { choiceFlag, durationFlag, namespaceFlag, repeatedFlag, switchFlag, textFlag } from "./flag-types.js";

export const NAMESPACE = { ...namespaceFlag("", "The namespace, if not the context's."), short: "n" } as const;
export const WHICH_BUDGETS = {
  namespace: NAMESPACE,
  all: switchFlag("Every budget of the namespace."),
  "all-namespaces": { ...switchFlag("Every budget of every namespace."), short: "A" },
} as const;

export const FORMAT = {
  ...choiceFlag(["", "json", "yaml"], "", "A format for programs to read."),
  short: "o",
} as const;

export const ACCESS_FLAGS = {
  context: repeatedFlag("CONTEXT", "The kubeconfig context, if not the current one."),
  kubeconfig: textFlag("FILE", "", "The kubeconfig, if not $KUBECONFIG or ~/.kube/config."),
  as: textFlag("USER", "", "The user to impersonate."),
  "request-timeout": durationFlag("30s", "How long to wait for each answer of the API server."),
} as const;

export const FLEET_ACCESS_FLAGS = {
  ...ACCESS_FLAGS,
  context: repeatedFlag("CONTEXT", "A kubeconfig context, if not the current one. Repeat it for each cluster."),
} as const;
