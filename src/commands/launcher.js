#!/usr/bin/env node
// Starts the program with the Bun that npm installed beside it, so the machine needs only Node.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

/** @returns {string} */
function findBun() {
  const manifest = createRequire(import.meta.url).resolve("bun/package.json");
  const cpu = process.arch === "arm64" ? "aarch64" : process.arch;
  const system = process.platform === "win32" ? "windows" : process.platform;
  const isMusl = system === "linux" && !process.report.getReport().header.glibcVersionRuntime;
  // Bun's install script moves the binary out of its platform package, but npm may not have run it.
  const unmoved = (createRequire(manifest).resolve.paths("bun") ?? []).map((modules) =>
    join(
      modules,
      `@oven/bun-${system}-${cpu}${isMusl ? "-musl" : ""}`,
      "bin",
      system === "windows" ? "bun.exe" : "bun",
    ),
  );
  return unmoved.find(existsSync) ?? join(dirname(manifest), "bin", "bun.exe");
}

const main = fileURLToPath(new URL("main.ts", import.meta.url));
// Bun would otherwise load the .env and bunfig.toml of whatever folder the user happens to be in.
const options = ["--no-env-file", "--no-install", `--config=${process.platform === "win32" ? "NUL" : "/dev/null"}`];
const child = spawn(findBun(), [...options, main, ...process.argv.slice(2)], {
  stdio: "inherit",
  env: { ...process.env, XPDB_CALLED_AS: basename(process.argv[1] ?? "") },
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => child.kill(signal));
child.on("error", (error) => {
  console.error(`x-pdb: cannot start Bun: ${error.message}`);
  process.exit(1);
});
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
