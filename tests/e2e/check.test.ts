import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { rejectionsOf, withoutNulls } from "../../src/commands/check/crd-rules.js";
import { CRD_SCHEMA } from "../../src/commands/check/schema.js";
import { budget } from "../../src/sandbox/manifests.js";
import { readYaml, writeYaml } from "../../src/support/yaml.js";
import { countBy, scratchDirectory } from "../support/basics.js";
import { BIN } from "../support/control-planes.js";
import { EXECUTABLE } from "../support/guards.js";
import { output, run } from "../support/processes.js";
import { helm } from "./chart.js";
import { controlPlanes } from "./planes.js";

const STRINGS = [
  "",
  "db",
  "Db",
  "db-*",
  "a/b",
  "a=b",
  "5",
  "50%",
  "101%",
  "01:00",
  "05:00",
  "24:00",
  "1am",
  "Mon",
  "SUNDAY",
  "Mon-Fri",
  "x".repeat(70),
];
const ANYTHING = fc.constantFrom(...STRINGS, 0, 1, -1, 1.5, 2 ** 31, true, null, [], {}, { typo: 1 }, [null]);

const SCALARS = {
  boolean: fc.boolean(),
  string: fc.constantFrom(...STRINGS),
  integer: fc.constantFrom(0, 1),
  limit: fc.constantFrom(0, 1, "50%"),
};

/** Values of the right shape, with one of any shape now and then. */
function valuesOf(schema) {
  const shaped = () => {
    if (schema.enum) return fc.constantFrom(...schema.enum);
    if (schema.items) return fc.array(valuesOf(schema.items), { maxLength: 2 });
    if (schema.additionalProperties)
      return fc.dictionary(fc.constant("app"), valuesOf(schema.additionalProperties), { noNullPrototype: true });
    if (schema.properties) {
      const fields = Object.entries(schema.properties).map(([name, field]) => [name, valuesOf(field)]);
      return fc.record(Object.fromEntries(fields), { requiredKeys: schema.required ?? [], noNullPrototype: true });
    }
    return SCALARS[schema.type ?? "limit"];
  };
  return fc.oneof({ arbitrary: shaped(), weight: 6 }, { arbitrary: ANYTHING, weight: 1 });
}

test("check and a real API server reject the same budgets", async () => {
  const client = (await controlPlanes()).planes[0].in("default");
  const fields = Object.entries(CRD_SCHEMA.properties.spec.properties).map(([name, field]) =>
    valuesOf(field).map((value) => [name, value]),
  );
  const specs = fc.array(fc.oneof(...fields), { minLength: 1, maxLength: 3 }).map(Object.fromEntries);
  const outcomes = [];
  for (const spec of await fc.sample(specs, { seed: 1, numRuns: 1_000 })) {
    const object = budget("trial", spec);
    const path = `${client.path("XPodDisruptionBudget")}?dryRun=All&fieldValidation=Strict`;
    const rejection = await client.call("POST", path, object).then(
      () => undefined,
      ({ message }) => message,
    );
    const { problems } = rejectionsOf(withoutNulls(object));
    expect(problems.length > 0, JSON.stringify({ spec, rejection, problems })).toBe(rejection !== undefined);
    outcomes.push(rejection ? "rejected" : "accepted");
  }
  expect(Math.min(...Object.values({ accepted: 0, rejected: 0, ...countBy(outcomes) }))).toBeGreaterThan(250);
});

test("check reads what Helm and kubectl print, and names the template", async () => {
  const [plane] = (await controlPlanes()).planes;
  using scratch = scratchDirectory();
  const chart = `${scratch.path}/store`;
  await helm(["create", chart]);
  await Bun.write(
    `${chart}/templates/budget.yaml`,
    JSON.stringify(budget("{{ .Release.Name }}", { maxUnavailble: 1 })),
  );
  const check = (input) => run(EXECUTABLE, ["check", "-f", "-"], { input });
  for (const command of [["template"], ["install", "--dry-run=client", "--kubeconfig", plane.kubeconfig]]) {
    expect(await check((await helm([...command, "shop", chart])).stdout)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(
        /^stdin:\d+: error: budget shop \(from store\/templates\/budget.yaml\): spec.maxUnavailble: .*\n1 budget in 1 file: 1 error,/,
      ),
    });
  }

  const client = plane.in("saved");
  await client.createNamespace();
  await client.create(budget("db", { maxUnavailable: 1 }));
  for (const format of ["json", "yaml"]) {
    const saved = await output(
      ...plane.kubectlCommand(["-n", "saved", "get", "xpdb", "--show-managed-fields", "-o", format]),
    );
    expect(await check(saved)).toMatchObject({ code: 0, stdout: "1 budget in 1 file: 0 errors, 0 warnings.\n" });
  }
  await client.remove("XPodDisruptionBudget", "db");
});

const HEAD = "apiVersion: v1\nkind: Sample\nmetadata:\n  name: sample\n";
async function specAsKubectlReadsIt(input) {
  const args = ["label", "--local", "-f", "-", "-o", "json", "read=yes"];
  return JSON.parse(await output(`${BIN}/kubectl`, args, { input, env: { KUBECONFIG: "/dev/null" } })).spec;
}

test.each([
  "  a: [\n    1,\n  ]\n  b: [{\n    c: 1\n  }]\n",
  "  a: [\n1,\n\t2\n]\n",
  "  a: \"one\n  two\"\n  b: 'one\ntwo'\n",
  '  a: "x"# note\n  b: [1]# note\n',
  "  a: [010, 0o10, 1_000, 0x1F, 1e3, 12:30, 08, 0b11, +1, -0x1, 1.5, _1, 1.2.3]\n",
  "  a: [yes, n, On, OFF, yEs, ~, null, 2030-01-31T18:00:00Z, =]\n",
  "  a: !vault x\n  b: !!str 1\n  c: !other {d: 1}\n  e: !other [1]\n",
  "  a: &shared {b: 1, c: 1}\n  d:\n    <<: *shared\n    c: 2\n  a: 3\n",
])("we and kubectl read the same from %j", async (fields) => {
  const text = `${HEAD}spec:\n${fields}`;
  expect(readYaml(text)[0].spec).toEqual(await specAsKubectlReadsIt(text));
});

test("kubectl reads each string that we write as that string", async () => {
  const spec = ["1_000", "010", "08", "1e3", "0o7", "0X1F", "1.0", "1_0.5", "y", "No", "on", "null", "~", "", "12:30"];
  expect(await specAsKubectlReadsIt(HEAD + writeYaml({ spec }))).toEqual(spec);
});
