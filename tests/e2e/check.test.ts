import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { rejectionsOf, withoutNulls } from "../../src/commands/check/crd-rules.js";
import { CRD_SCHEMA } from "../../src/commands/check/schema.js";
import { budget } from "../../src/sandbox/manifests.js";
import { countBy, scratchDirectory } from "../support/basics.js";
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
