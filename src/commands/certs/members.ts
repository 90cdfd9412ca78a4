import { isNamespace, quoted } from "../../core/model/text.js";
import { type Endpoint, parseEndpoint } from "../../rpc/endpoint.js";
import { messageOf } from "../../support/errors.js";
import { UsageError } from "../shared/parse-flags.js";

/** A cluster or a probe as it was named. The first endpoint is the one that is dialled. A bare NAME has none. */
export interface Member {
  readonly name: string;
  readonly endpoints: readonly Endpoint[];
}

/** Each NAME= starts a member, so `a=h1,h2` is one, and `a=h1,b=h2` is two. */
export function parseMembers(flag: string, texts: readonly string[]): Member[] {
  const items = texts.flatMap((text) => text.replace(/, +/g, ",").split(/ +|,(?=[^,=]*=)/)).filter(Boolean);
  return items.map((item) => {
    const [name = "", hosts, extra] = item.split("=");
    if (!isNamespace(name) || hosts === "" || extra !== undefined)
      throw new UsageError(`--${flag}: ${quoted(item)} is not a lower-case NAME=HOST`);
    try {
      return { name, endpoints: hosts?.split(",").map(parseEndpoint) ?? [] };
    } catch (error) {
      throw new UsageError(`--${flag}: ${messageOf(error)}`);
    }
  });
}
