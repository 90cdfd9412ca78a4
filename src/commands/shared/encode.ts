import { dump } from "js-yaml";

export function encode(document: object, format: string): string {
  const json = JSON.stringify(document, null, 4);
  // By way of JSON, so that both formats leave out the same things.
  return format === "json" ? json : dump(JSON.parse(json), { lineWidth: -1 }).trimEnd();
}
