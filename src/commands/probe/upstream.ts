import { plain } from "../../core/model/text.js";
import { explainConnectionError } from "../../support/tls/explain.js";
import { ALWAYS_VERIFY, readBytes } from "../../support/tls/material.js";
import { parseCertificates, toPem } from "../../support/tls/pem.js";
import type { ReadHeaders } from "./headers.js";

export interface UpstreamOptions {
  readonly readHeaders: ReadHeaders;
  /** It is read for every call, so it can be replaced at any time. */
  readonly caFile: string;
  readonly timeoutMs: number;
}

export interface UpstreamReply {
  readonly status: number;
  /** No more than was asked for. */
  readonly body: string;
  readonly isCut: boolean;
}

/** Calls the server that a ready-made probe asks. It throws, with the cause, if there is no answer. */
export type Upstream = (
  url: URL,
  maxBytes: number,
  signal: AbortSignal,
  form?: URLSearchParams,
) => Promise<UpstreamReply>;

async function readStart(response: Response, maxBytes: number): Promise<UpstreamReply> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of response.body ?? []) {
    chunks.push(chunk);
    size += chunk.length;
    if (size > maxBytes) break;
  }
  return { status: response.status, body: Buffer.concat(chunks).toString("utf8", 0, maxBytes), isCut: size > maxBytes };
}

export function createUpstream({ readHeaders, caFile, timeoutMs }: UpstreamOptions): Upstream {
  const session = new Bun.FetchSession({ proxy: false });
  function credentials(): { headers: Record<string, string>; tls: object } {
    const ca = caFile ? toPem(parseCertificates(readBytes(caFile), caFile)) : undefined;
    return { headers: readHeaders(), tls: { ca, ...ALWAYS_VERIFY } };
  }
  credentials();

  return async (url, maxBytes, hungUp, form) => {
    const timeout = AbortSignal.timeout(timeoutMs);
    const options = { ...credentials(), signal: AbortSignal.any([timeout, hungUp]), redirect: "manual" } as const;
    try {
      return await readStart(
        await session.fetch(url, { ...options, method: form ? "POST" : "GET", body: form }),
        maxBytes,
      );
    } catch (error) {
      throw new Error(
        `${url.host} gave no answer${timeout.aborted ? ` in ${timeoutMs} ms` : `: ${plain(explainConnectionError(error) ?? String((error as { code?: string }).code ?? "the connection failed"))}`}`,
      );
    }
  };
}
