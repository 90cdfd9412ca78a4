import { writeYaml } from "../../support/yaml.js";

export function encode(document: object, format: string): string {
  const json = JSON.stringify(document, null, 4);
  // By way of JSON, so that both formats leave out the same things.
  return format === "json" ? json : writeYaml(JSON.parse(json)).trimEnd();
}
