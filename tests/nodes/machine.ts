import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { run } from "../support/processes.js";

export const PROGRAMS = process.env.NODE_PROGRAMS ?? join(homedir(), ".cache/node-programs");
export const PATH = `${join(PROGRAMS, "bin")}:${process.env.PATH}:/usr/sbin:/sbin`;

const NEEDED = ["apt-get", "dpkg-deb", "go", "ip", "ldd", "micromamba", "mount", "unshare"];

/** What the kernel must let a node do. Each is tried in namespaces that end with the try. */
const KERNEL_FEATURES = {
  "new mount, PID, network and cgroup namespaces": "true",
  "bridges and veth pairs": "ip link add lan type bridge && ip link add one type veth peer name two",
  "the module br_netfilter": "test -e /proc/sys/net/bridge/bridge-nf-call-iptables",
  "the overlay file system": "grep -qw overlay /proc/filesystems",
};

/** All that the suite needs and this machine lacks. */
export async function unmetNeeds() {
  if (process.platform !== "linux") return ["Linux"];
  const unmet = NEEDED.filter((name) => !Bun.which(name, { PATH })).map((name) => `the program ${name}`);
  if (process.getuid() !== 0) unmet.push("root");
  if (!existsSync("/sys/fs/cgroup/memory")) unmet.push("cgroup v1, alone or beside v2");
  if (unmet.length > 0) return unmet;

  const unshare = ["--mount", "--pid", "--net", "--cgroup", "--fork", "sh", "-c"];
  for (const [feature, trial] of Object.entries(KERNEL_FEATURES)) {
    const { code } = await run("unshare", [...unshare, trial], { env: { PATH } });
    if (code !== 0) unmet.push(feature);
  }
  return unmet;
}
