// Builds every image that the nodes run, with buildah and no daemon. Nothing is pulled.
import { copyFileSync, mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { VERSION } from "../../src/server/version.js";
import { ROOT } from "../support/basics.js";
import { LAST_RELEASE } from "../support/guards.js";
import { output, run } from "../support/processes.js";
import { PATH, PROGRAMS } from "./machine.js";

export const REGISTRY = "registry.example.com/you";
/** The one in "Getting started". */
const WORKLOAD = "nginx:1.29";
export const EARLIER_RELEASE = "0.3.0";

const TRUSTED_ROOTS = "/etc/ssl/certs/ca-certificates.crt";
const BUSYBOX = join(PROGRAMS, "bin/busybox");
const COREDNS = join(PROGRAMS, "bin/coredns");

/** As pairs of a path on this machine and one in an image. A static program has none. */
async function librariesOf(program) {
  const paths = (await run("ldd", [program])).stdout.match(/\/\S+/g) ?? [];
  return paths.map((path) => [path, /^\/(usr\/)?lib/.test(path) ? path : `/lib/${basename(path)}`]);
}

class Builder {
  constructor(state) {
    this.storage = join(state, "buildah");
    this.archives = join(state, "images");
    for (const folder of [this.storage, this.archives]) mkdirSync(folder);
    writeFileSync(
      join(this.storage, "containers.conf"),
      `[engine]\nhelper_binaries_dir = ["${PROGRAMS}/debian/usr/lib/podman"]\n`,
    );
    // The only images that buildah sees are made here, and have no signature.
    writeFileSync(join(this.storage, "policy.json"), JSON.stringify({ default: [{ type: "insecureAcceptAnything" }] }));
  }

  buildah(command, ...args) {
    const storage = ["--storage-driver=vfs", `--root=${this.storage}/root`, `--runroot=${this.storage}/run`];
    const policy = `--signature-policy=${this.storage}/policy.json`;
    return output("buildah", [...storage, command, policy, ...args], {
      env: { PATH, CONTAINERS_CONF: join(this.storage, "containers.conf") },
    });
  }

  build(name, context) {
    // By default it raises these two, which root in a container may not.
    const limits = ["--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096"];
    return this.buildah("bud", "--pull-never", "--isolation=chroot", ...limits, `--tag=${name}`, context);
  }

  /** An image of these files and links, on top of `from`. */
  async assemble(name, { from = "scratch", files, links = [], instructions = [] }) {
    const context = join(this.storage, "contexts", encodeURIComponent(name));
    const inImage = (path) => {
      mkdirSync(dirname(join(context, "root", path)), { recursive: true });
      return join(context, "root", path);
    };
    for (const [source, path] of files) copyFileSync(source, inImage(path));
    for (const [target, path] of links) symlinkSync(target, inImage(path));
    writeFileSync(join(context, "Dockerfile"), [`FROM ${from}`, "COPY root /", ...instructions].join("\n"));
    await this.build(name, context);
  }

  /** Each node loads the archives when it boots. */
  async save(name) {
    await this.buildah("push", name, `docker-archive:${join(this.archives, name.replace(/\W/g, "-"))}.tar:${name}`);
  }
}

/** Makes a stand-in for each base image of the Dockerfile, under its real name. Returns the two names. */
async function assembleBases(builder) {
  const lines = readFileSync(join(ROOT, "Dockerfile"), "utf8").matchAll(/^FROM (?:--\S+ )?(\S+)/gm);
  const [forBuilding, forRunning] = [...lines].map(([, name]) => name);
  const libraries = await librariesOf(process.execPath);
  await builder.assemble(forBuilding, {
    files: [[process.execPath, "/bin/bun"], [BUSYBOX, "/bin/busybox"], [TRUSTED_ROOTS, TRUSTED_ROOTS], ...libraries],
    links: ["sh", "rm"].map((name) => ["busybox", `/bin/${name}`]),
    instructions: [`ENV PATH=/bin NODE_EXTRA_CA_CERTS=${TRUSTED_ROOTS}`, "WORKDIR /tmp"],
  });
  await builder.assemble(forRunning, { files: libraries });
  return [forBuilding, forRunning];
}

function busyboxRunning(command) {
  const script = `trap exit TERM; /busybox ${command} & wait`;
  return {
    files: [
      [BUSYBOX, "/busybox"],
      [join(ROOT, "LICENSE"), "/www/index.html"],
    ],
    instructions: [`ENTRYPOINT ${JSON.stringify(["/busybox", "sh", "-c", script])}`],
  };
}

/** Leaves an archive of each image in the folder `images` of `state`. */
export async function buildImages(state) {
  const builder = new Builder(state);
  const bases = await assembleBases(builder);
  await builder.build(`${REGISTRY}/x-pdb:${VERSION}`, ROOT);
  await builder.save(`${REGISTRY}/x-pdb:${VERSION}`);
  // This fails unless the image has them.
  await builder.assemble("localhost/licenses:1", {
    files: [[BUSYBOX, "/busybox"]],
    instructions: [
      `COPY --from=${REGISTRY}/x-pdb:${VERSION} /licenses /licenses`,
      'RUN ["/busybox", "grep", "-q", "Apache License", "/licenses/LICENSE"]',
      'RUN ["/busybox", "grep", "-q", "JavaScriptCore", "/licenses/THIRD-PARTY-NOTICES"]',
    ],
  });
  console.log(`Built the real Dockerfile. Its base images, ${bases.join(" and ")}, are stand-ins:`);
  console.log(`they hold this machine's Bun and glibc. ${WORKLOAD} is a stand-in too, made of BusyBox.`);

  const others = {
    [`${REGISTRY}/x-pdb:${EARLIER_RELEASE}`]: {
      from: bases[1],
      files: [[LAST_RELEASE, "/x-pdb"]],
      instructions: ["USER 65532:65532", 'ENTRYPOINT ["/x-pdb"]'],
    },
    [WORKLOAD]: busyboxRunning("httpd -f -h /www"),
    "localhost/pause:1": busyboxRunning("sleep 2147483647"),
    "localhost/coredns:1": {
      files: [[COREDNS, "/coredns"], ...(await librariesOf(COREDNS))],
      instructions: ['ENTRYPOINT ["/coredns"]'],
    },
  };
  for (const [name, recipe] of Object.entries(others)) {
    await builder.assemble(name, recipe);
    await builder.save(name);
  }
  rmSync(builder.storage, { recursive: true });
}
