import { isNamespace, quoted } from "../../core/model/text.js";
import type { ProbeQuestion } from "../../rpc/probe-server.js";

const FIELDS = {
  pod: "podName",
  namespace: "podNamespace",
  budget: "xpdbName",
  budget_namespace: "xpdbNamespace",
} as const;
const PLACEHOLDER = /\$\$|\$\{([a-z_]+)\}|\$([a-z_]+)/gi;
const EXAMPLE = { podName: "a", podNamespace: "a", xpdbName: "a", xpdbNamespace: "a" };
/** A comment, or a string with the regex operator before it if there is one, or what lies between those. */
const PROMQL_TOKEN = /#.*|([=!]~\s*)?("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`)|[^#"'`=!]+|[=!"'`]/g;

export type Names = Omit<ProbeQuestion, "signal">;
/** Fills in the names of one question. It throws for a name that cannot be made safe where it goes. */
export type Template = (names: Names) => string;

function fill(text: string, names: Names, encode: (value: string) => string): string {
  return text.replace(PLACEHOLDER, (whole, braced?: string, bare?: string) => {
    const name = braced ?? bare;
    if (name === undefined) return "$";
    if (Object.hasOwn(FIELDS, name)) return encode(names[FIELDS[name as keyof typeof FIELDS]]);
    throw new Error(`${whole} is not one of $${Object.keys(FIELDS).join(", $")}. Write $$ for a dollar sign`);
  });
}

function refuse(reason: string): never {
  throw new Error(reason);
}

function inString(value: string, quote: string, isRegex: boolean): string {
  const literal = isRegex ? value.replace(/[\\.+*?()|[\]{}^$]/g, "\\$&") : value;
  if (quote === "`") return literal.includes("`") ? refuse(`${quoted(value)} cannot stand between backticks`) : literal;
  return literal.replace(new RegExp(`[\\\\${quote}]`, "g"), "\\$&").replaceAll("\n", "\\n");
}

export function queryTemplate(query: string): Template {
  const template: Template = (names) =>
    query.replace(PROMQL_TOKEN, (token, operator?: string, string?: string) => {
      if (token.startsWith("#")) return token;
      return fill(token, names, (value) =>
        string
          ? inString(value, string.charAt(0), operator !== undefined)
          : refuse('a name must stand in a string, as in {pod="$pod"}'),
      );
    });
  template(EXAMPLE);
  return template;
}

export function urlTemplate(url: string): Template {
  const [, origin = "", rest = ""] =
    /^(https?:\/\/[^/?#]+)(.*)$/is.exec(url) ?? refuse("it is not an http:// or https:// URL");
  // In a host, a dot would lead to another domain, and the bearer token with it.
  const inHost = (value: string): string =>
    isNamespace(value) ? value : refuse(`${quoted(value)} cannot be part of a host name`);
  const inPath = (value: string): string =>
    /^\.{0,2}$/.test(value)
      ? refuse(`${quoted(value)} cannot be part of a URL`)
      : encodeURIComponent(value.toWellFormed());
  const template: Template = (names) => fill(origin, names, inHost) + fill(rest, names, inPath);
  if (!URL.canParse(template(EXAMPLE))) refuse("it is not a valid URL");
  return template;
}
