import { type Api, createApi, hasStatus } from "../../kube/client/api.js";
import { findTarget } from "../../kube/client/kubeconfig.js";
import { USER_AGENT } from "../../server/version.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { systemClock } from "../../support/time/system-clock.js";

/** The user's own access to one cluster. */
export interface Session {
  readonly api: Api;
  readonly namespace: string;
  /** How a command that is printed must start to reach this very cluster. */
  readonly kubectl: string;
  readonly helm: string;
  readonly xpdb: string;
  timed<T>(work: (deadline: Deadline) => Promise<T>): Promise<T>;
}

export interface SessionFlags {
  readonly kubeconfig: string;
  readonly context: string;
  readonly namespace: string;
  readonly as: string;
  readonly "request-timeout": number;
}

export function shellQuoted(word: string): string {
  return /^[-\w./:@=]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

export function openSession(flags: SessionFlags): Session {
  const target = findTarget({ kubeconfig: flags.kubeconfig, context: flags.context, env: process.env });
  const user = flags.as ? { ...target.user, as: flags.as } : target.user;
  const api = createApi({ ...target, user }, USER_AGENT);
  const reaching = (contextFlag: string): string =>
    Object.entries({ kubeconfig: flags.kubeconfig, [contextFlag]: flags.context })
      .map(([name, value]) => (value ? ` --${name}=${shellQuoted(value)}` : ""))
      .join("");
  return {
    api,
    kubectl: `kubectl${reaching("context")}`,
    helm: `helm${reaching("kube-context")}`,
    xpdb: `x-pdb${reaching("context")}`,
    namespace: flags.namespace || target.namespace,
    async timed(work) {
      // A login takes as long as it takes. As with kubectl, a timeout of zero means no limit.
      await api.authenticate();
      return await within(systemClock, flags["request-timeout"] || 86_400_000, undefined, work);
    },
  };
}

export function explainMissingCrd(error: unknown): never {
  if (hasStatus(error, 404)) throw new Error("this cluster has no XPodDisruptionBudget resource: is x-pdb installed?");
  throw error;
}
