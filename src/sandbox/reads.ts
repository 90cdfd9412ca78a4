import { listTypeOf } from "./discovery.js";
import { failure, type Route } from "./reply.js";
import type { Change, KubeObject, Store } from "./store.js";

type Filter = (object: KubeObject) => boolean;

/** Written apart from the guard's own selectors, so that a fault there cannot hide behind the same one here. */
function labelFilter(term: string): Filter {
  const [, absent, key = "", operator, list = ""] = /^(!?)([^ =]+)(=| in | notin )?\(?([^)]*)\)?$/.exec(term) ?? [];
  return ({ metadata: { labels = {} } }) => {
    const present = Object.hasOwn(labels, key);
    if (!operator) return present !== Boolean(absent);
    return (present && list.split(",").includes(labels[key] ?? "")) !== (operator === " notin ");
  };
}

function filterOf({ namespace, query }: Route): Filter {
  const filters = (query.get("labelSelector")?.match(/(?:[^,(]|\([^)]*\))+/g) ?? []).map(labelFilter);
  const node = /^spec\.nodeName=(.*)$/.exec(query.get("fieldSelector") ?? "")?.[1];
  const name = /^metadata\.name=(.*)$/.exec(query.get("fieldSelector") ?? "")?.[1];
  return (object) =>
    (name === undefined || object.metadata.name === name) &&
    (namespace === undefined || object.metadata.namespace === namespace) &&
    (node === undefined || (object.spec as { nodeName?: string }).nodeName === node) &&
    filters.every((filter) => filter(object));
}

/** Pages come from a snapshot, as they do from etcd. */
export function createPager(store: Store): (route: Route) => Response {
  const snapshots = new Map<string, { items: KubeObject[]; resourceVersion: string }>();
  return (route) => {
    const [id = crypto.randomUUID(), from = "0"] = route.query.get("continue")?.split(":") ?? [];
    const snapshot = route.query.has("continue")
      ? snapshots.get(id)
      : {
          items: store.list(route.plural, route.namespace).filter(filterOf(route)),
          resourceVersion: String(store.revision()),
        };
    if (!snapshot) return failure(410, "the continue token has expired");
    const to = Number(from) + Number(route.query.get("limit") ?? snapshot.items.length);
    const more = to < snapshot.items.length;
    snapshots.delete(id);
    if (more) snapshots.set(id, snapshot);
    for (const oldest of snapshots.keys()) if (snapshots.size > 32) snapshots.delete(oldest);
    return Response.json({
      ...listTypeOf(route.plural),
      metadata: { resourceVersion: snapshot.resourceVersion, continue: more ? `${id}:${to}` : undefined },
      items: snapshot.items.slice(Number(from), to),
    });
  };
}

function eventOf({ before, object, deleted }: Change, filter: Filter): object | undefined {
  const [was, is] = [before !== undefined && filter(before), !deleted && filter(object)];
  if (is) return { type: was ? "MODIFIED" : "ADDED", object };
  return was ? { type: "DELETED", object } : undefined;
}

export function watch(store: Store, route: Route): Response {
  const filter = filterOf(route);
  const ms = Number(route.query.get("timeoutSeconds") ?? 1800) * 1000;
  let stop = (): void => undefined;
  const stream = new ReadableStream<string>({
    start(controller): void {
      const send = (event: object | undefined): void => event && controller.enqueue(`${JSON.stringify(event)}\n`);
      const forward = (change: Change): void =>
        send(change.plural === route.plural ? eventOf(change, filter) : undefined);
      const missed = store.since(Number(route.query.get("resourceVersion")));
      if (!missed) {
        send({ type: "ERROR", object: { kind: "Status", code: 410, message: "too old resource version" } });
        controller.close();
        return;
      }
      missed.forEach(forward);
      const unsubscribe = store.subscribe(forward);
      const bookmark = (): void => {
        if (route.query.get("allowWatchBookmarks") !== "true") return;
        send({ type: "BOOKMARK", object: { metadata: { resourceVersion: String(store.revision()) } } });
      };
      const end = (): void => {
        stop();
        controller.close();
      };
      const timers = [setTimeout(bookmark, Math.max(0, ms - 2000)), setTimeout(end, ms)];
      stop = (): void => {
        unsubscribe();
        timers.forEach(clearTimeout);
      };
    },
    cancel: (): void => stop(),
  });
  return new Response(stream, { headers: { "content-type": "application/json" } });
}
