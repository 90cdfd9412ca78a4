import { afterAll, expect, test } from "bun:test";
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describeInstallation } from "../../src/commands/demo/installation.js";
import { contextOfCluster } from "../../src/commands/shared/tools.js";
import { eventually, expectNarrow, flat } from "../support/basics.js";
import { MAIN } from "../support/commands.js";
import { start } from "../support/processes.js";
import { startSandbox } from "./sandbox.js";

const sandbox = await startSandbox();
afterAll(() => sandbox[Symbol.asyncDispose]());
const { a, b, xpdb, kubeconfig } = sandbox;
describeInstallation(a);
for (const cluster of [a, b]) await eventually(async () => (await cluster.status())?.currentHealthy === 6);

const withoutCa = join(dirname(kubeconfig), "without-ca");
mkdirSync(withoutCa);
for (const file of ["tls.crt", "tls.key"]) copyFileSync(join(a.directory, file), join(withoutCa, file));
const lostCa = `${kubeconfig}-lost-ca`;
writeFileSync(lostCa, readFileSync(kubeconfig, "utf8").replace("a/ca.crt", "a/lost.crt"));

test.each([
  ["doctor -n nope", /FAIL guard namespace "nope" does not exist/],
  ["doctor -n shop", /FAIL guard no Deployment in namespace shop runs .* Leave it out/],
  [
    "doctor --kubeconfig LOST_CA",
    /FAIL cluster the kubeconfig's credentials .* cannot read \S+lost.crt: no such file Fix: Correct/,
  ],
  [
    "doctor --controller-certs-dir WITHOUT_CA --webhook-certs-dir WITHOUT_CA --remote-endpoints 127.0.0.1:1",
    /cannot read \S+ca.crt: no such file Fix: --controller-certs-dir must name .* warn peers not called/,
  ],
  [
    "doctor --webhook-certs-dir WITHOUT_CA --webhook-client-ca /lost.crt",
    /FAIL certificates webhook: cannot read \/lost.crt/,
  ],
  ["status --context nope", /^x-pdb: \S+ has no context named "nope". Its contexts are: a, b$/],
  ["status -n nope db", /budget "db" not found: namespace "nope" does not exist/],
  ["explain -n nope db-0", /pod "db-0" not found: namespace "nope" does not exist/],
  ["freeze -n nope --all --for 1h", /namespace "nope" does not exist/],
  ["adopt -n nope", /namespace "nope" does not exist/],
  ["history typo", /budget "typo" not found in namespace shop/],
  ["explain sts/db", /"sts\/db" is a workload. Name one of its pods/],
  ["explain -n shop deployment db", /"deployment\/db" is a workload/],
  ["explain xpdb/db", /"xpdb\/db" is a budget/],
  ["explain node-1", /^x-pdb: "node-1" is a node, and not a pod: try --node node-1$/],
  ["explain -l pool=nope", /no node matches "pool=nope"/],
])("%s names the cause", async (line, cause) => {
  const words = line.split(" ").map((word) => ({ LOST_CA: lostCa, WITHOUT_CA: withoutCa })[word] ?? word);
  const { code, stdout, stderr } = await xpdb(...words);
  expect(flat(stdout + stderr)).toMatch(cause);
  expect(stdout).not.toContain("whether the API server is well");
  expect(code).toBeGreaterThan(0);
});

test("the bare command shows its help on a terminal, and still serves without one", async () => {
  let shown = "";
  const terminal = { data: (_, bytes) => (shown += bytes.toString()) };
  const child = Bun.spawn([process.execPath, MAIN], { terminal, env: { KUBECONFIG: "/absent" } });
  expect(await child.exited).toBe(0);
  await eventually(() => expect(shown).toMatch(/Usage: x-pdb COMMAND.*completion/s));
  child.terminal.close();
  expect(await xpdb()).toMatchObject({ code: 1, stderr: expect.stringContaining("cannot serve") });
});

test("status shows every context, and goes on past one that fails", async () => {
  const both = ["status", "--context", "a", "--context", "b"];
  expect((await xpdb(...both)).stdout).toMatch(/^CONTEXT +NAME .*\na +db .*6\/6.*\nb +db .*6\/6.*\n$/);
  expect(JSON.parse((await xpdb(...both, "db", "-ojson")).stdout).items).toMatchObject([
    { context: "a" },
    { context: "b" },
  ]);
  expect(await xpdb(...both, "--kubeconfig", lostCa)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/\nb +db /),
    stderr: expect.stringMatching(/^Error: context a: .*lost.crt/),
  });
  expect((await xpdb("explain", "db-0", "--context=a", "--context=b")).stderr).toContain(
    "takes one --context, and uses b",
  );
});

test("completion offers contexts, namespaces, pods, nodes and budgets, and is silent about a cluster that fails", async () => {
  const offers = async (line) => {
    const { stdout, stderr } = await xpdb("complete", "--", ...line.split(" "));
    return (stdout + stderr).match(/^\S+/gm).join(" ");
  };
  const lines = {
    "status --context ": "a b :4",
    "--context=": "a b :4",
    "explain -n sh": "shop :4",
    "explain db-": "db-0 db-1 db-2 :4",
    "explain -n default ": ":4",
    "explain -n default shop/db-1": "shop/db-1 :4",
    "explain --node ": "node-1 node-2 :4",
    "--context b history ": "db :4",
    "check -f ": ":0",
    "explain --context nope ": ":4",
  };
  for (const [line, expected] of Object.entries(lines)) expect(await offers(line), line).toBe(expected);
});

test("a watch gives each change its time, and prints nothing for the time alone", async () => {
  const env = { KUBECONFIG: kubeconfig };
  await using watching = start(process.execPath, [MAIN, "status", "-w", "--context=a", "--context=b"], { env });
  await eventually(() => watching.stdout.includes("\n"));
  await Bun.sleep(1_100);
  await b.patch("XPodDisruptionBudget", "db", { metadata: { labels: { unseen: "yes" } } });
  await b.annotate("db-1", { "xpdb.form3.tech/allow-disruption": "for now" });
  await eventually(() => expect(watching.stdout.match(/StandingOverride/g)).toHaveLength(2));
  expectNarrow(watching.stdout);
  expect(watching.stdout).toStartWith("TIME  ");
  const times = watching.stdout.match(/^\d\d:\d\d:\d\d(?= +[ab] +db )/gm);
  expect([times.length, times[0] === times[2]]).toEqual([4, false]);
  expect(flat((await xpdb("doctor")).stdout.replaceAll("\\\n", ""))).toContain(
    "kubectl --context=b -n shop annotate pod db-1 xpdb.form3.tech/allow-disruption-",
  );
});

test("freeze and thaw act in every context, and say how to reach a cluster that they were not given", async () => {
  expect((await xpdb("freeze", "db", "--for=1h", "--context=a", "--context=b")).stdout).toMatch(
    /db in a is frozen.*db in b is frozen/s,
  );
  await eventually(async () => (await a.status()).clusters.every(({ frozenUntil }) => frozenUntil));
  expect((await xpdb("thaw", "db")).stderr).toEndWith("x-pdb --context=b thaw -n shop db\n");
  expect(await xpdb("thaw", "db", "--context=a", "--context=b")).toMatchObject({ code: 0, stderr: "" });
});

test.each([
  ["b", ["b", "admin@b"], "b"],
  ["b", ["arn:aws:eks:eu-west-1:1:cluster/b", "cluster-b"], "arn:aws:eks:eu-west-1:1:cluster/b"],
  ["b", ["gke_prod_eu_b", "gke_staging_eu_b"], "CONTEXT_OF_b"],
  ["b.example.com:443", ["b"], "CONTEXT_OF_b.example.com_443"],
  ["$(reboot)", [], "CONTEXT_OF___reboot_"],
])("the cluster %s among the contexts %j is %s", (name, contexts, expected) => {
  expect(contextOfCluster(name, contexts)).toBe(expected);
});
