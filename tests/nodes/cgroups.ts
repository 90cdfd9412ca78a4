// The nodes' cgroups are made below the caller's own, so that its limits hold for them too.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { eventually } from "../support/basics.js";

/** Those of cgroup v1. The line of v2 names no controller. */
export function hierarchies() {
  const lines = readFileSync("/proc/self/cgroup", "utf8").trim().split("\n");
  return lines
    .map((line) => line.split(":"))
    .filter(([, controllers]) => controllers)
    .map(([, controllers, path]) => ({
      controllers,
      own: join("/sys/fs/cgroup", controllers.replace("name=", ""), path),
    }));
}

/** Makes the cgroup in every hierarchy, and returns the folders. */
export function makeCgroup(name) {
  const folders = hierarchies().map(({ own }) => join(own, name));
  for (const folder of folders) {
    mkdirSync(folder);
    // A new cpuset has no CPUs and no memory until it is given some.
    for (const file of ["cpuset.cpus", "cpuset.mems"]) {
      if (existsSync(join(folder, file))) writeFileSync(join(folder, file), readFileSync(join(dirname(folder), file)));
    }
  }
  return folders;
}

function removeTree(folder) {
  if (!existsSync(folder)) return;
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    if (entry.isDirectory()) removeTree(join(folder, entry.name));
  }
  rmdirSync(folder);
}

/** Resolves once its last process has ended. */
export async function removeCgroup(name) {
  for (const { own } of hierarchies()) await eventually(() => removeTree(join(own, name)), 90_000, 200);
}
