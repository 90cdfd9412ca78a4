import type { Deadline } from "../../support/time/deadline.js";
import { type Api, hasStatus } from "./api.js";
import { withQuery } from "./resources.js";

/** Someone waits for these lists, so they take few round trips. */
const PAGE_SIZE = "500";

export interface Page<T> {
  readonly metadata: { readonly resourceVersion: string; readonly continue?: string };
  readonly items: readonly T[] | null;
}

export type Query = Readonly<Record<string, string | undefined>>;

/** Hands over every item of one consistent list, and returns its resourceVersion. */
export async function readPages<T>(
  path: string,
  query: Query,
  read: (path: string) => Promise<Page<T>>,
  onItem: (item: T) => void,
): Promise<string> {
  for (let token: string | undefined; ; ) {
    const { metadata, items } = await read(withQuery(path, { limit: PAGE_SIZE, ...query, continue: token }));
    for (const item of items ?? []) onItem(item);
    token = metadata.continue;
    if (!token) return metadata.resourceVersion;
  }
}

export async function listAll<T, R>(
  api: Api,
  path: string,
  query: Query,
  deadline: Deadline,
  trim: (item: T) => R,
): Promise<R[]> {
  const once = async (): Promise<R[]> => {
    const items: R[] = [];
    await readPages<T>(
      path,
      query,
      (page) => api.call("GET", page, deadline),
      (item) => items.push(trim(item)),
    );
    return items;
  };
  return await once().catch((error) => {
    // A page token expired. Pages of two snapshots must not be mixed, so start over.
    if (hasStatus(error, 410)) return once();
    throw error;
  });
}
