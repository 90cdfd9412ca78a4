import { homedir } from "node:os";
import { join } from "node:path";

export type Environment = Readonly<Record<string, string | undefined>>;

/** A file in the folder where kubectl keeps its own. */
export function inKubeFolder(env: Environment, file: string): string {
  return join(env.HOME ?? homedir(), ".kube", file);
}
