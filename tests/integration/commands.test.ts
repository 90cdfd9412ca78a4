import { expect, test } from "bun:test";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { COMMANDS } from "../../src/commands/commands.js";
import { eventually, expectNarrow, ROOT, scratchDirectory } from "../support/basics.js";
import { output, run, start } from "../support/processes.js";
import { startSandbox } from "./sandbox.js";

const LAUNCHER = join(ROOT, "src/commands/launcher.js");
const PATH_WITHOUT_OUR_TOOLS = process.env.PATH.split(":")
  .filter((entry) => !entry.includes("node_modules"))
  .join(":");
const xpdb = (...args) => run(LAUNCHER, args, { env: { KUBECONFIG: "/absent/kubeconfig" } });

test("--help and --version work", async () => {
  expect(await xpdb("--help")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/doctor.*--remote-endpoints/s),
  });
  expect(await xpdb("explain", "-h")).toMatchObject({ code: 0, stdout: expect.stringContaining("--node") });
  expect(await xpdb("--version")).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^x-pdb \d+\.\d+\.\d+\ntime zones: IANA 20\d\d[a-z]\n$/),
  });
});

test.each([
  [["--webhok-port=1"], 2, 'unknown flag "--webhok-port". Did you mean --webhook-port?'],
  [["--webhook-port=https"], 2, '--webhook-port: "https" is not a port'],
  [["--remote-endpoints=a,,b"], 2, "--remote-endpoints"],
  [["-n", "shop", "-o", "json", "stats"], 2, 'unknown command "stats"'],
  [["-dry-run", "-webhook-port", "https"], 2, '--webhook-port: "https" is not a port'],
  [["status", "-nshop"], 1, "the kubeconfig is unusable"],
  [["stats"], 2, 'unknown command "stats". Did you mean status?'],
  [["--cluster-id", "--remote-endpoints=a:1"], 2, "--cluster-id needs a value"],
  [["explain"], 2, "name either a pod or a --node"],
  [["--webhook-certs-dir=/absent"], 1, "cannot read /absent/tls.crt: no such file"],
  [["status"], 1, "the kubeconfig is unusable: cannot read /absent/kubeconfig"],
  [["probe", "--prometheus=http://p.test"], 2, "--prometheus and --query go together"],
  [["probe", "--http=http://p.test", "--username=u"], 2, "--username and --password-file go together"],
  [["probe", "--http=http://p.test", "--header-file=X-Scope-OrgID: a"], 2, "is not NAME=FILE"],
  [["probe", "--http=http://p.test", "--header-file=Authorization=/a", "--bearer-token-file=/b"], 2, "2 flags set"],
  [["probe", "--http=http://p.test", "--header-file=X-Scope-OrgID=/absent"], 1, "cannot read /absent"],
  [["--allowed-peers=b.example.com:443"], 2, "give the host alone, with no port"],
])("%p exits %i with one line that names the cause", async (args, code, cause) => {
  const result = await xpdb(...args);
  expect([result.code, result.stderr.split("\n")]).toEqual([code, [expect.stringContaining(cause), ""]]);
});

test("a port that is taken, and a missing CRD, each get one line", async () => {
  await using sandbox = await startSandbox({ names: ["a"] });
  const { directory, guard, apiServer } = sandbox.a;
  const serve = (port) =>
    xpdb(
      ...[
        `--kubeconfig=${directory}/kubeconfig`,
        `--webhook-certs-dir=${directory}`,
        `--controller-certs-dir=${directory}`,
      ],
      ...["--bind-address=127.0.0.1", "--controller-port=0", `--webhook-port=${port}`],
      ...["--metrics-bind-address=0", "--health-probe-bind-address=0"],
    );
  expect(await serve(guard.ports.webhook)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^.*cannot listen on --webhook-port.*\n$/),
  });
  apiServer.intercept = ({ url }) =>
    url.includes("xpoddisruptionbudgets") ? new Response("", { status: 404 }) : undefined;
  expect(await serve(0)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^.*the CRD .* is not installed.*\n$/),
  });
});

test("the demo tells its story in 80 columns and without colour in a pipe, and the lines that --keep prints work", async () => {
  await using demo = start(LAUNCHER, ["demo", "--keep"]);
  await eventually(() => demo.stdout.includes("Ctrl-C") || !demo.isRunning(), 60_000);
  expect(demo.stdout).toMatch(
    /db-0 in a: 201.*db-0 in b: 429 refused \(NoRoom\).*cannot go now.*db-1 in a: 429 refused \(WaitingForTurn\).*db-0 in b: 201.*One winner/s,
  );
  expect(demo.stdout).not.toContain("\x1b");
  expectNarrow(demo.stdout);
  // The end-to-end suite, which has a kubectl, runs those lines too.
  const script = demo.stdout.slice(demo.stdout.indexOf("# In another"), demo.stdout.lastIndexOf("The clusters keep"));
  const answers = await output("/bin/sh", ["-ec", `kubectl() { :; }\n${script}`], {
    env: { PATH: PATH_WITHOUT_OUR_TOOLS },
  });
  expect(answers).toMatch(
    /0 failures, 0 warnings.*maxUnavailable=1.*"desiredHealthy": 3.*"reason".*"AdmissionReview".*xpdb_decisions_total/s,
  );
  expect(await demo.stop("SIGINT")).toBe(0);
}, 90_000);

test("every help text has examples, and fits 80 columns", async () => {
  for (const command of [[], ...[...Object.keys(COMMANDS), "completion"].map((name) => [name])]) {
    const { stdout } = await xpdb(...command, "--help");
    expect(stdout).toContain("Examples:");
    expectNarrow(stdout);
  }
});

test("completion offers commands, flags and choices, also in the form that kubectl asks a plugin for", async () => {
  const offers = async (...words) => (await xpdb("complete", "--", ...words)).stdout.match(/^\S+(?=\t)/gm);
  expect([await offers("st"), await offers("status", "--all"), await offers("status", "-o", "j")]).toEqual([
    ["status"],
    ["--all-namespaces"],
    ["json"],
  ]);
  for (const shell of ["bash", "zsh", "fish"])
    expect((await xpdb("completion", shell)).stdout).toContain("x-pdb complete --");
  using scratch = scratchDirectory();
  symlinkSync(LAUNCHER, join(scratch.path, "kubectl_complete-xpdb"));
  expect(await output(join(scratch.path, "kubectl_complete-xpdb"), ["ex"])).toMatch(/^explain\t.*\n:4\n$/);
});
