import type { V1Status, V1StatusCause } from "@kubernetes/client-node";
import { plain } from "../../core/model/text.js";
import { RefusalError } from "../../core/model/verdict.js";
import { messageOf } from "../../support/errors.js";
import { sleep } from "../../support/time/clock.js";
import { type Deadline, unlessAborted } from "../../support/time/deadline.js";
import { systemClock } from "../../support/time/system-clock.js";
import { explainConnectionError } from "../../support/tls/explain.js";
import { type Authenticator, createAuthenticator } from "./auth.js";
import type { Target } from "./kubeconfig.js";
import { createTransport } from "./transport.js";

/** A call that is ended sooner than this says nothing about the connection. */
const SILENCE_MS = 400;
/** As in client-go. */
const MAX_RETRIES = 10;
const MAX_RETRY_AFTER_MS = 300_000;
const METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1, application/json";

export class ApiError extends RefusalError {
  /** The HTTP status, or 0 when there was no answer. */
  readonly status: number;
  causes: readonly V1StatusCause[] | undefined;

  constructor(status: number, message: string) {
    super(status === 403 ? "MissingPermission" : "ApiUnavailable", message);
    this.status = status;
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof ApiError && statuses.includes(error.status);
}

/** For a conditional write: these statuses mean that someone else wrote first. */
export function conflictOn(...statuses: number[]): (error: unknown) => "conflict" {
  return (error) => {
    if (hasStatus(error, ...statuses)) return "conflict";
    throw error;
  };
}

export interface Api {
  /** A PATCH is a JSON merge patch. */
  call<T>(
    method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE",
    path: string,
    deadline: Deadline,
    body?: object,
  ): Promise<T>;
  /** A list whose items need hold no more than their metadata. */
  listMetadata<T>(path: string, deadline: Deadline): Promise<T>;
  /** Undefined on a 404. */
  find<T>(path: string, deadline: Deadline): Promise<T | undefined>;
  /**
   * Undefined only if the API server says that this very object does not exist. A 404 can also come from
   * a proxy, or from an API version that is not served, and then it says nothing about the object.
   */
  findObject<T>(path: string, name: string, deadline: Deadline): Promise<T | undefined>;
  /** The API server's own time at its last answer, for comparing with the times that it has stored. */
  serverTime(): number;
  /** Resolves once there are credentials, which may take a person's login. */
  authenticate(): Promise<unknown>;
  /**
   * The same API with connections of its own. Calls that follow one another there share one connection,
   * and so reach the same API server behind a TCP load balancer.
   */
  pinned(): Api;
  /** Hands over each line of the response as it arrives. */
  stream(path: string, deadline: Deadline, onLine: (line: string) => void): Promise<void>;
}

async function failureOf(response: Response): Promise<ApiError> {
  const body = await response.text();
  const isJson = response.headers.get("content-type")?.includes("json");
  const { message, details }: V1Status = isJson ? JSON.parse(body) : { message: body.trim() };
  const prefix = response.status === 403 ? "" : `the API server answered ${response.status}: `;
  const error = new ApiError(response.status, prefix + plain(message ?? response.statusText, 1024));
  error.causes = details?.causes;
  const seconds = response.headers.get("retry-after") ?? "";
  if (/^\d+$/.test(seconds) && (response.status === 429 || response.status >= 500)) {
    error.retryAfterMs = Math.min(Number(seconds) * 1000, MAX_RETRY_AFTER_MS);
  }
  return error;
}

function headersFor(method: string, accept: string, userAgent: string): Record<string, string> {
  return {
    accept,
    "accept-encoding": "identity",
    "content-type": method === "PATCH" ? "application/merge-patch+json" : "application/json",
    "user-agent": userAgent,
  };
}

/** A wait that does not fit in the deadline is left to the caller, which finds it in the error that this throws. */
async function waitToRetry(failure: ApiError, tries: number, path: string, deadline: Deadline): Promise<void> {
  const { retryAfterMs = Number.POSITIVE_INFINITY } = failure;
  if (tries > MAX_RETRIES || retryAfterMs >= deadline.remaining() || path.includes("/eviction")) throw failure;
  await sleep(systemClock, retryAfterMs, deadline.signal);
}

export function createApi(
  target: Target,
  userAgent: string,
  authenticator: Authenticator = createAuthenticator(target),
): Api {
  const { server } = target.cluster;
  const transport = createTransport(target.proxy);
  let lastHeaders: Headers | undefined;

  async function open(
    method: string,
    path: string,
    deadline: Deadline,
    body?: object,
    accept = "application/json",
  ): Promise<Response> {
    const { signal } = deadline;
    const text = body && JSON.stringify(body);
    for (let tries = 1; ; tries++) {
      const auth = await unlessAborted(authenticator.get(), signal, () => new Error("no credentials in time"));
      const headers = { ...auth.headers, ...headersFor(method, accept, userAgent) };
      const outgoing = { url: server + path, method, headers, body: text, tls: auth.tls, signal };
      const response = await transport.send(outgoing).catch((error) => {
        // An idle connection may have been closed under us. Our writes are conditional, so repeating one is safe.
        if (tries === 1 && !signal.aborted && !explainConnectionError(error)) return undefined;
        throw error;
      });
      if (!response) continue;
      lastHeaders = response.headers;
      if (response.ok) return response;
      const failure = await failureOf(response);
      if (failure.status === 401 && tries <= 2) authenticator.reject(auth);
      else await waitToRetry(failure, tries, path, deadline);
    }
  }

  async function guarded<T>(deadline: Deadline, work: () => Promise<T>): Promise<T> {
    const began = performance.now();
    try {
      return await work();
    } catch (error) {
      if (error instanceof RefusalError) throw error;
      if (!deadline.signal.aborted) {
        throw new ApiError(
          0,
          `cannot reach the API server at ${server}: ${explainConnectionError(error) ?? plain(messageOf(error))}`,
        );
      }
      // After a silence the idle connections are probably dead too, and each would cost a timeout.
      if (performance.now() - began >= SILENCE_MS) transport.reset();
      throw new ApiError(0, `the API server at ${server} did not answer in time`);
    }
  }

  const call: Api["call"] = <T>(method: string, path: string, deadline: Deadline, body?: object) =>
    guarded(deadline, async () => (await (await open(method, path, deadline, body)).json()) as T);

  return {
    call,
    listMetadata: <T>(path: string, deadline: Deadline) =>
      guarded(deadline, async () => (await (await open("GET", path, deadline, undefined, METADATA_ONLY)).json()) as T),
    authenticate: authenticator.get,
    pinned: () => createApi(target, userAgent, authenticator),
    find: <T>(path: string, deadline: Deadline) =>
      call<T>("GET", path, deadline).catch((error) => {
        if (hasStatus(error, 404)) return undefined;
        throw error;
      }),
    findObject: <T>(path: string, name: string, deadline: Deadline) =>
      call<T>("GET", path, deadline).catch((error) => {
        if (hasStatus(error, 404) && error.message.includes(`"${name}" not found`)) return undefined;
        throw error;
      }),
    serverTime: () => Date.parse(lastHeaders?.get("date") ?? ""),
    stream: (path, deadline, onLine) =>
      guarded(deadline, async () => {
        const decoder = new TextDecoder();
        let rest = "";
        for await (const chunk of (await open("GET", path, deadline)).body ?? []) {
          const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
          rest = lines.pop() ?? "";
          for (const line of lines) if (line) onLine(line);
        }
      }),
  };
}
