// Preloaded. It changes the source as it is loaded, so the working tree stays as it is.
import { join } from "node:path";
import { ROOT } from "../support/basics.js";
import { MUTANTS } from "./mutants.js";

const [file, text, replacement] = MUTANTS[process.env.MUTANT] ?? ["nothing"];
const path = join(ROOT, "src", file);

Bun.plugin({
  name: "mutant",
  setup: (build) =>
    build.onLoad({ filter: new RegExp(`^${RegExp.escape(path)}$`) }, async () => ({
      contents: (await Bun.file(path).text()).replace(text, () => replacement),
      loader: "ts",
    })),
});
