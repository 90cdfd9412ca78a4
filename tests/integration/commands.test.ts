import { expect, test } from "bun:test";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { eventually, ROOT, scratchDirectory } from "../support/basics.js";
import { output, run, start } from "../support/processes.js";
import { startSandbox } from "./sandbox.js";

const LAUNCHER = join(ROOT, "src/cli/launcher.js");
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
  expect(await xpdb("--version")).toMatchObject({ code: 0, stdout: expect.stringMatching(/^x-pdb \d+\.\d+\.\d+\n$/) });
});

test.each([
  [["--webhok-port=1"], 2, 'unknown flag "--webhok-port". Did you mean --webhook-port?'],
  [["--webhook-port=https"], 2, '--webhook-port: "https" is not a port'],
  [["--remote-endpoints=a,,b"], 2, "--remote-endpoints"],
  [["stats"], 2, 'unknown command "stats". Did you mean status?'],
  [["--cluster-id", "--remote-endpoints=a:1"], 2, "--cluster-id needs a value"],
  [["explain"], 2, "name either a pod or a --node"],
  [["--webhook-certs-dir=/absent"], 1, "cannot read /absent/tls.crt: no such file"],
  [["status"], 1, "cannot read /absent/kubeconfig"],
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

test("the demo tells its story without colour in a pipe, and every line that --keep prints works", async () => {
  await using demo = start(LAUNCHER, ["demo", "--keep"]);
  await eventually(() => demo.stdout.includes("# See the budget\n") || !demo.isRunning(), 50_000);
  expect(demo.stdout).toMatch(
    /db-0 in a: 201.*db-0 in b: 429 refused \(NoRoom\).*InsufficientPods.*cannot go now.*db-0 in b: 201.*One winner/s,
  );
  expect(demo.stdout).not.toContain("\x1b");
  const lines = demo.stdout
    .split("Ctrl-C")[1]
    .split("\n")
    .slice(1)
    .filter((line) => line && !line.startsWith("#"));
  const answers = [];
  for (const line of lines)
    answers.push(await output("/bin/sh", ["-c", line], { env: { PATH: PATH_WITHOUT_OUR_TOOLS } }));
  const marks = [
    '"desiredHealthy": 3',
    '"reason"',
    '"AdmissionReview"',
    '"Status"',
    "xpdb_decisions_total",
    "maxUnavailable=1",
  ];
  expect(answers).toEqual(marks.map((mark) => expect.stringContaining(mark)));
  expect(await demo.stop("SIGINT")).toBe(0);
}, 90_000);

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
