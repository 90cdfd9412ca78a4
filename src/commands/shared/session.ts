import { plain, quoted } from "../../core/model/text.js";
import { type Api, createApi, hasStatus } from "../../kube/client/api.js";
import { findTarget, listContexts } from "../../kube/client/kubeconfig.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import { USER_AGENT } from "../../server/version.js";
import { messageOf } from "../../support/errors.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { mapPooled } from "../../support/time/pool.js";
import { systemClock } from "../../support/time/system-clock.js";
import { progress } from "./progress.js";
import { printError } from "./terminal.js";
import { type Tools, toolsFor } from "./tools.js";

const NO_LIMIT_MS = 86_400_000;
/** As many as hide a distant API server's delay, and too few to crowd out its other clients. */
const CALLS_AT_ONCE = 16;

/** The user's own access to one cluster. */
export interface Session extends Tools {
  readonly api: Api;
  readonly context: string;
  readonly namespace: string;
  /** Logs in, and does the work. Each call to the API server has `--request-timeout`, however many the work makes. */
  timed<T>(work: (deadline: Deadline) => Promise<T>): Promise<T>;
}

export interface SessionFlags {
  readonly kubeconfig: string;
  readonly context: readonly string[];
  readonly namespace: string;
  readonly as: string;
  readonly "request-timeout": number;
}

/** This machine cannot log in to the cluster, so no call has been made. */
export class CredentialsError extends Error {}

/** As with kubectl, the time limit is for each request, so a large cluster takes longer and does not fail. */
function withRequestTimeout(api: Api, ms: number): Api {
  async function limited<T>({ signal }: Deadline, call: (deadline: Deadline) => Promise<T>): Promise<T> {
    const answer = await within(systemClock, ms, signal, call);
    progress.noteCall();
    return answer;
  }
  return {
    ...api,
    authenticate: () => progress.pauseFor(api.authenticate()),
    call: (method, path, deadline, body) => limited(deadline, (time) => api.call(method, path, time, body)),
    find: (path, deadline) => limited(deadline, (time) => api.find(path, time)),
    findObject: (path, name, deadline) => limited(deadline, (time) => api.findObject(path, name, time)),
    listMetadata: (path, deadline) => limited(deadline, (time) => api.listMetadata(path, time)),
  };
}

function open(flags: SessionFlags, context: string): Session {
  const options = { kubeconfig: flags.kubeconfig, context, env: process.env };
  const target = findTarget(options);
  const user = flags.as ? { ...target.user, as: flags.as } : target.user;
  // As with kubectl, a timeout of zero means no limit.
  const api = withRequestTimeout(createApi({ ...target, user }, USER_AGENT), flags["request-timeout"] || NO_LIMIT_MS);
  const otherContexts = (): string[] => listContexts(options).filter((name) => name !== target.context);
  return {
    ...toolsFor(flags.kubeconfig, context, otherContexts),
    api,
    context: target.context ?? "in-cluster",
    namespace: flags.namespace || target.namespace,
    async timed(work) {
      // A login takes as long as it takes.
      await api.authenticate().catch((error) => {
        throw new CredentialsError(`the kubeconfig's credentials are unusable: ${messageOf(error)}`);
      });
      return await within(systemClock, NO_LIMIT_MS, undefined, work);
    },
  };
}

/** For a command that works on one cluster. As with kubectl, the last `--context` wins. */
export function openSession(flags: SessionFlags): Session {
  const context = flags.context.at(-1) ?? "";
  if (new Set(flags.context).size > 1)
    printError(`Warning: this command takes one --context, and uses ${plain(context)}.`);
  return open(flags, context);
}

/** One for each `--context`, or else for the current one. */
export function openSessions(flags: SessionFlags): Session[] {
  return [...new Set(flags.context.length > 0 ? flags.context : [""])].map((context) => open(flags, context));
}

/** Does work that calls the API server for each item, several at once, and shows how far it has come. */
export function inParallel<T, R>(label: string, items: readonly T[], work: (item: T) => Promise<R>): Promise<R[]> {
  const advance = progress.begin(label, items.length);
  return mapPooled(items, CALLS_AT_ONCE, (item) => work(item).finally(advance));
}

export interface Results<T> {
  readonly answers: readonly { readonly session: Session; readonly value: T }[];
  /** A line for each cluster that gave no answer. */
  readonly failures: readonly string[];
}

export function failureIn({ context }: Session, error: unknown): string {
  return plain(`context ${context}: ${messageOf(error)}`, 2048);
}

/** Does the work in every cluster. A cluster that fails does not stop the others, and it throws only if all do. */
export async function inEachCluster<T>(
  sessions: readonly Session[],
  work: (session: Session) => Promise<T>,
): Promise<Results<T>> {
  // Logins may prompt, so they go one after another. One that fails is reported by the work.
  for (const { api } of sessions.length > 1 ? sessions : []) await api.authenticate().catch(() => undefined);
  const settled = await Promise.allSettled(sessions.map(work));
  const answers: { session: Session; value: T }[] = [];
  const failures: string[] = [];
  for (const [index, result] of settled.entries()) {
    const session = sessions[index] as Session;
    if (result.status === "fulfilled") answers.push({ session, value: result.value });
    else if (sessions.length === 1) throw result.reason;
    else failures.push(failureIn(session, result.reason));
  }
  if (answers.length === 0) throw new Error(failures.join("; "));
  return { answers, failures };
}

/** Prints them, and returns the exit status. */
export function reportFailures(failures: readonly string[]): number {
  for (const failure of failures) printError(`Error: ${failure}`);
  return failures.length > 0 ? 1 : 0;
}

/** Says that the session's namespace does not exist, if that is so. Someone who may not read it only misses the hint. */
export async function missingNamespace({ api, namespace, timed }: Session): Promise<string | undefined> {
  const path = pathOf(RESOURCES.Namespace, undefined, namespace);
  const isMissing = await timed((deadline) => api.findObject(path, namespace, deadline)).then(
    (found) => !found,
    () => false,
  );
  return isMissing ? `namespace ${quoted(namespace)} does not exist` : undefined;
}

/** For an object that is not in the session's namespace, which may itself be what is missing. */
export async function notFound(session: Session, kind: string, name: string): Promise<Error> {
  const cause = await missingNamespace(session);
  return new Error(`${kind} ${quoted(name)} not found${cause ? `: ${cause}` : ` in namespace ${session.namespace}`}`);
}

export function explainMissingCrd(error: unknown): never {
  if (hasStatus(error, 404)) throw new Error("this cluster has no XPodDisruptionBudget resource: is x-pdb installed?");
  throw error;
}
