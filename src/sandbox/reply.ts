/** kubectl prints the reason, and tells some failures apart by it. */
const REASONS: Readonly<Record<number, string>> = { 400: "BadRequest", 404: "NotFound", 429: "TooManyRequests" };

export function failure(code: number, message: string, details?: object): Response {
  const status = { apiVersion: "v1", kind: "Status", status: "Failure", code, reason: REASONS[code], message, details };
  return Response.json(status, { status: code });
}

/** The parts of a request's path. */
export interface Route {
  readonly plural: string;
  readonly namespace: string | undefined;
  readonly name: string | undefined;
  readonly subresource: string | undefined;
  readonly query: URLSearchParams;
}

export function routeOf({ pathname, searchParams: query }: URL): Route | undefined {
  const parts = pathname
    .split("/")
    .slice(pathname.startsWith("/api/") ? 3 : 4)
    .map(decodeURIComponent);
  const namespace = parts[0] === "namespaces" && parts.length > 2 ? parts.splice(0, 2)[1] : undefined;
  const [plural, name, subresource] = parts;
  return plural ? { plural, namespace, name, subresource, query } : undefined;
}
