import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { VERSION } from "../../src/server/version.js";
import { ROOT, scratchDirectory } from "./basics.js";
import { EXECUTABLE } from "./guards.js";
import { blocks } from "./manual.js";
import { output } from "./processes.js";

/** Stands in for a release's page, on loopback: the executable, and the chart with this registry's image in it. */
export async function serveRelease(helm, registry) {
  const scratch = scratchDirectory();
  const chart = join(scratch.path, "chart");
  cpSync(join(ROOT, "deploy/chart"), chart, { recursive: true });
  const values = join(chart, "values.yaml");
  writeFileSync(values, readFileSync(values, "utf8").replace("registry: ghcr.io", `registry: ${registry}`));
  await output(helm, ["package", chart, "--destination", scratch.path]);
  const files = {
    [`x-pdb-linux-${process.arch}`]: EXECUTABLE,
    [`x-pdb-chart-${VERSION}.tgz`]: join(scratch.path, `x-pdb-${VERSION}.tgz`),
  };
  const server = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch({ url }) {
      const file = url.includes(`/releases/download/v${VERSION}/`) && files[basename(url)];
      return file ? new Response(Bun.file(file)) : new Response("", { status: 404 });
    },
  });
  return {
    /** The manual's first commands, with this server in the place of GitHub. */
    commands: blocks("docs/src/index.md", "sh").map(({ text }) =>
      text.replace("https://github.com", server.url.origin),
    ),
    async [Symbol.asyncDispose]() {
      await server.stop(true);
      scratch[Symbol.dispose]();
    },
  };
}
