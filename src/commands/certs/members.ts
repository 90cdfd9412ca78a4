import { isNamespace, quoted } from "../../core/budget/text.js";
import { messageOf } from "../../core/budget/verdict.js";
import { type Endpoint, parseEndpoint } from "../../rpc/endpoint.js";
import { UsageError } from "../shared/parse-flags.js";
import { storedClusters, storedValues } from "./folder.js";

/** A cluster or a probe. The first endpoint is the one that is dialled. */
export interface Member {
  readonly name: string;
  readonly endpoints: readonly Endpoint[];
}

/** Each NAME= starts a member, so `a=h1,h2` is one, and `a=h1,b=h2` is two. */
export function parseMembers(flag: string, texts: readonly string[]): Member[] {
  const items = texts.flatMap((text) => text.replace(/, +/g, ",").split(/ +|,(?=[^,=]*=)/)).filter(Boolean);
  return items.map((item) => {
    const [name = "", hosts, extra] = item.split("=");
    if (!isNamespace(name) || !hosts || extra !== undefined)
      throw new UsageError(`--${flag}: ${quoted(item)} is not a lower-case NAME=HOST`);
    try {
      return { name, endpoints: hosts.split(",").map(parseEndpoint) };
    } catch (error) {
      throw new UsageError(`--${flag}: ${messageOf(error)}`);
    }
  });
}

/**
 * The clusters of earlier runs that this one does not name. A cluster's address is the one that the others
 * list and it does not. It has no endpoint if that is not exactly one.
 */
export function earlierClusters(out: string, named: readonly Member[]): Member[] {
  const lists = new Map(
    storedClusters(out).map((name) => [name, storedValues(out, name)?.controller?.remoteEndpoints]),
  );
  const listed = new Set([...lists.values()].flatMap((list) => list ?? []));
  return [...lists]
    .filter(([name]) => !named.some((member) => member.name === name))
    .map(([name, own]) => {
      const found = own ? [...listed.difference(new Set(own))] : [];
      return { name, endpoints: found.length === 1 ? found.map(parseEndpoint) : [] };
    });
}
