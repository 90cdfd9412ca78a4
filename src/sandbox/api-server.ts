import { admit } from "./admit.js";
import { asTable, discoveryDocument, openApiAt } from "./discovery.js";
import { createPager, watch } from "./reads.js";
import { failure, type Route, routeOf } from "./reply.js";
import { createStore, type KubeObject, type Store } from "./store.js";
import { create, type DeleteOptions, insert, mergePatch, remove, update } from "./writes.js";

/** The part of kube-apiserver that a guard uses, on loopback. A contract suite holds it to the real one. */
export interface ApiServer {
  readonly url: string;
  readonly token: string;
  readonly store: Store;
  /** Sees each request first, and may answer in the server's place. */
  intercept: ((request: Request) => Promise<Response | undefined> | Response | undefined) | undefined;
  /** Says what is wrong with an object that is about to be stored, if anything is. */
  validate: ((plural: string, object: unknown) => string | undefined) | undefined;
  stop(): Promise<void>;
}

function deleteOptionsOf(given: unknown, query: URLSearchParams): DeleteOptions {
  const options = (given ?? {}) as DeleteOptions;
  return query.has("dryRun") ? { ...options, dryRun: query.getAll("dryRun") } : options;
}

function asEviction(deletion: Response): Response {
  return deletion.ok ? Response.json({ kind: "Status", status: "Success" }, { status: 201 }) : deletion;
}

export function startApiServer(tls: { readonly cert: string; readonly key: string }): ApiServer {
  const store = createStore();
  const page = createPager(store);
  const token = crypto.randomUUID();
  for (const name of ["default", "kube-system", "kube-public"])
    insert(store, "namespaces", undefined, { metadata: { name } });

  async function disrupt(
    { namespace = "", name = "", subresource, query }: Route,
    body: KubeObject,
  ): Promise<Response> {
    const evicts = subresource === "eviction";
    const options = deleteOptionsOf(evicts ? body.deleteOptions : body, query);
    const dryRun = query.has("dryRun") || (!evicts && Boolean(options.dryRun?.length));
    const oldObject = store.get("pods", namespace, name);
    const subject = evicts ? { eviction: body } : { oldObject };
    const refusal = evicts || oldObject ? await admit(store, { namespace, name, dryRun, ...subject }) : undefined;
    const pod = store.get("pods", namespace, name);
    if (refusal || !pod) return refusal ?? failure(404, `pods "${name}" not found`);
    const response = remove(store, "pods", pod, options);
    return evicts ? asEviction(response) : response;
  }

  async function answer(request: Request): Promise<Response> {
    const { method } = request;
    const url = new URL(request.url);
    const route = url.pathname.startsWith("/api") ? routeOf(url) : undefined;
    if (!route) {
      const document = openApiAt(url.pathname) ?? discoveryDocument(url.pathname);
      return document ? Response.json(document) : failure(404, "the server could not find the requested resource");
    }
    const response = await serve(route, request);
    const wantsTable =
      method === "GET" && request.headers.get("accept")?.includes("as=Table") && !route.query.has("watch");
    return wantsTable && response.ok
      ? Response.json(asTable(route.plural, (await response.json()) as KubeObject))
      : response;
  }

  async function serve(route: Route, request: Request): Promise<Response> {
    const { method } = request;
    const { plural, name, subresource } = route;
    const body = JSON.parse((await request.text()) || "{}") as KubeObject;
    // Like an authorizer that cannot list its rules.
    if (plural === "selfsubjectrulesreviews") return Response.json({ status: { incomplete: true } }, { status: 201 });
    if (plural.endsWith("accessreviews")) return Response.json({ status: { allowed: true } }, { status: 201 });
    const mistake = mistakeIn(route, method, body);
    if (mistake) return failure(400, mistake);
    if (name === undefined) return serveCollection(route, method, body);
    if (plural === "pods" && (method === "DELETE" || subresource === "eviction")) return await disrupt(route, body);
    return serveObject(route, name, method, body);
  }

  function mistakeIn(
    { plural, namespace, name = "", subresource }: Route,
    method: string,
    body: KubeObject,
  ): string | undefined {
    if (subresource || method === "GET" || method === "DELETE") return undefined;
    const stored = method === "PATCH" ? store.get(plural, namespace, name) : undefined;
    return method === "PATCH" && !stored
      ? undefined
      : self.validate?.(plural, stored ? mergePatch(stored, body) : body);
  }

  function serveCollection(route: Route, method: string, body: KubeObject): Response {
    if (method === "POST") return create(store, route, body);
    return route.query.get("watch") === "true" ? watch(store, route) : page(route);
  }

  function serveObject(route: Route, name: string, method: string, body: KubeObject): Response {
    const { plural, namespace } = route;
    const stored = store.get(plural, namespace, name);
    if (!stored) return failure(404, `${plural} "${name}" not found`);
    if (method === "GET") return Response.json(stored);
    if (method === "DELETE") return remove(store, plural, stored, body as DeleteOptions);
    return update(store, route, stored, body, method === "PATCH");
  }

  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    tls: { cert: tls.cert, key: tls.key },
    idleTimeout: 0,
    async fetch(request): Promise<Response> {
      const intercepted = await self.intercept?.(request);
      if (intercepted) return intercepted;
      return request.headers.get("authorization") === `Bearer ${token}`
        ? await answer(request)
        : failure(401, "Unauthorized");
    },
  });
  const self: ApiServer = {
    url: `https://127.0.0.1:${server.port}`,
    token,
    store,
    intercept: undefined,
    validate: undefined,
    stop: () => server.stop(true),
  };
  return self;
}
