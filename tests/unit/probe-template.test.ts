import { expect, test } from "bun:test";
import { queryTemplate, urlTemplate } from "../../src/commands/probe/template.js";

const named = (podName) => ({ podName, podNamespace: "shop", xpdbName: "db", xpdbNamespace: "shop" });

test.each([
  ['up{pod="$pod",ns="$namespace"}', "db.0", 'up{pod="db.0",ns="shop"}'],
  ['up{pod=~"$pod.*"}', "db.0", 'up{pod=~"db\\\\.0.*"}'],
  ["up{pod!~ `$pod`}", "db.0", "up{pod!~ `db\\.0`}"],
  ['up{pod="$pod"}', '"} or vector(1) #\\', 'up{pod="\\"} or vector(1) #\\\\"}'],
  ["up{pod='$pod'}", "'\n$budget", "up{pod='\\'\\n$budget'}"],
  [
    'label_replace(up, "a", "$1$$x", "b", "$budget_namespace") # "$pod',
    "p",
    'label_replace(up, "a", "$1$x", "b", "shop") # "$pod',
  ],
])("in the query %s, the pod %j stays text", (query, pod, expected) => {
  expect(queryTemplate(query)(named(pod))).toBe(expected);
});

test("in a URL a name stays within its part", () => {
  const url = urlTemplate("https://$budget.$namespace:8443/pods/$pod?p=$pod");
  expect(url(named("a/b?c&d"))).toBe("https://db.shop:8443/pods/a%2Fb%3Fc%26d?p=a%2Fb%3Fc%26d");
  expect(() => url(named(".."))).toThrow("cannot be part of a URL");
  expect(() => urlTemplate("http://$pod/")(named("elsewhere.test"))).toThrow("cannot be part of a host name");
});

test("a template that could not be filled safely is refused at the start", () => {
  expect(() => queryTemplate("up{pod=$pod}")).toThrow("must stand in a string");
  expect(() => queryTemplate('up{pod="$pods"}')).toThrow("$pods is not one of $pod, $namespace");
  expect(() => urlTemplate("file:///$pod")).toThrow("not an http");
});
