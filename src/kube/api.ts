import { plain } from "../budget/text.js";
import { messageOf, RefusalError } from "../budget/verdict.js";
import { sleep, systemClock } from "../time/clock.js";
import { type Deadline, unlessAborted } from "../time/deadline.js";
import { explainConnectionError } from "../tls/explain.js";
import { type Auth, createAuthenticator } from "./auth.js";
import type { Target } from "./kubeconfig.js";

/** A call that is ended sooner than this says nothing about the connection. */
const SILENCE_MS = 400;

export class ApiError extends RefusalError {
  /** The HTTP status, or 0 when there was no answer. */
  readonly status: number;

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
  /** Undefined on a 404. */
  find<T>(path: string, deadline: Deadline): Promise<T | undefined>;
  /**
   * Undefined only if the API server says that this very object does not exist. A 404 can also come from
   * a proxy, or from an API version that is not served, and then it says nothing about the object.
   */
  findObject<T>(path: string, name: string, deadline: Deadline): Promise<T | undefined>;
  /** The API server's own time at its last answer, for comparing with the times that it has stored. */
  serverTime(): number;
  /** Hands over each line of the response as it arrives. */
  stream(path: string, deadline: Deadline, onLine: (line: string) => void): Promise<void>;
}

async function failureOf(response: Response): Promise<ApiError> {
  const body = await response.text();
  const isJson = response.headers.get("content-type")?.includes("json");
  const message = isJson ? (JSON.parse(body) as { message?: string }).message : body.trim();
  const prefix = response.status === 403 ? "" : `the API server answered ${response.status}: `;
  return new ApiError(response.status, prefix + plain(message ?? response.statusText, 1024));
}

export function createApi(target: Target, userAgent: string): Api {
  const authenticator = createAuthenticator(target);
  const { server, "proxy-url": proxy } = target.cluster;
  let generation = 0;
  let lastHeaders: Headers | undefined;

  // Bun pools connections by their TLS settings and cannot be told to drop them. After a silence the
  // idle ones are probably dead too, and each would cost a timeout: blank lines after the CA get a new pool.
  const tlsOf = ({ tls }: Auth): Auth["tls"] => (tls.ca ? { ...tls, ca: tls.ca + "\n".repeat(generation % 64) } : tls);

  async function open(method: string, path: string, deadline: Deadline, body: object | undefined): Promise<Response> {
    const { signal } = deadline;
    for (let tries = 1; ; tries++) {
      const auth = await unlessAborted(authenticator.get(), signal, () => new Error("no credentials in time"));
      const response = await fetch(server + path, {
        method,
        signal,
        tls: tlsOf(auth),
        redirect: "error",
        ...(proxy && { proxy }),
        ...(body && { body: JSON.stringify(body) }),
        headers: {
          ...auth.headers,
          accept: "application/json",
          "accept-encoding": "identity",
          "content-type": method === "PATCH" ? "application/merge-patch+json" : "application/json",
          "user-agent": userAgent,
        },
      }).catch((error) => {
        // An idle connection may have been closed under us. Our writes are conditional, so repeating one is safe.
        if (tries === 1 && !signal.aborted && !explainConnectionError(error)) return undefined;
        throw error;
      });
      if (!response) continue;
      lastHeaders = response.headers;
      if (response.ok) return response;
      const failure = await failureOf(response);
      const waitMs = Number(response.headers.get("retry-after") ?? Number.NaN) * 1000;
      if (response.status === 401 && tries <= 2) authenticator.reject(auth);
      else if (tries <= 5 && waitMs < deadline.remaining() && !path.includes("/eviction")) {
        await sleep(systemClock, waitMs, signal);
      } else throw failure;
    }
  }

  async function guarded<T>(deadline: Deadline, work: () => Promise<T>): Promise<T> {
    const [began, pool] = [performance.now(), generation];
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
      if (pool === generation && performance.now() - began >= SILENCE_MS) generation++;
      throw new ApiError(0, `the API server at ${server} did not answer in time`);
    }
  }

  const call: Api["call"] = <T>(method: string, path: string, deadline: Deadline, body?: object) =>
    guarded(deadline, async () => (await (await open(method, path, deadline, body)).json()) as T);

  return {
    call,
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
        for await (const chunk of (await open("GET", path, deadline, undefined)).body ?? []) {
          const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
          rest = lines.pop() ?? "";
          for (const line of lines) if (line) onLine(line);
        }
      }),
  };
}
