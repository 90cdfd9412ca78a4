// Completes the values that only the kubeconfig, the cluster or the shell knows.

import { plain } from "../core/model/text.js";
import { listContexts } from "../kube/client/kubeconfig.js";
import { type Page, readPages } from "../kube/client/list.js";
import { pathOf, RESOURCES } from "../kube/client/resources.js";
import type { Metadata } from "../kube/objects/pod.js";
import { within } from "../support/time/deadline.js";
import { systemClock } from "../support/time/system-clock.js";
import { splitArguments } from "./shared/arguments.js";
import { openSession } from "./shared/session.js";
import type { Subcommand } from "./shared/subcommand.js";

/** The last line tells the shell whether to offer files, as Cobra's programs do. */
const DIRECTIVES = { files: ":0", noFiles: ":4" };
const TIMEOUT_MS = 3_000;

interface Line {
  /** By their long names. */
  readonly given: ReadonlyMap<string, string>;
  /** The name that the help has for the value which is being typed. */
  readonly wanted: string | undefined;
  readonly typed: string;
}

function readLine(words: readonly string[], { flags, completes }: Subcommand): Line {
  const all = splitArguments(flags, words);
  const last = all.pop();
  const given = new Map(all.flatMap(({ name, text }) => (name && text !== undefined ? [[name, text]] : [])));
  const typed = words.at(-1) ?? "";
  if (typed.startsWith("-") && !typed.includes("=")) return { given, wanted: undefined, typed };
  return { given, wanted: last?.name === undefined ? completes : flags[last.name]?.value, typed: last?.text ?? "" };
}

async function namesOf(kind: keyof typeof RESOURCES, { given }: Line, namespace?: string): Promise<string[]> {
  const session = openSession({
    kubeconfig: given.get("kubeconfig") ?? "",
    context: [given.get("context") ?? ""],
    namespace: namespace ?? given.get("namespace") ?? "",
    as: given.get("as") ?? "",
    "request-timeout": TIMEOUT_MS,
  });
  const path = pathOf(RESOURCES[kind], kind === "Namespace" || kind === "Node" ? undefined : session.namespace);
  const names: string[] = [];
  // Someone is typing, so the limit is for all the pages together.
  await session.api.authenticate();
  await within(systemClock, TIMEOUT_MS, undefined, (deadline) => {
    const read = (page: string): Promise<Page<{ metadata: Metadata }>> => session.api.listMetadata(page, deadline);
    return readPages(path, {}, read, ({ metadata }) => names.push(metadata.name));
  });
  return names;
}

async function podNames(line: Line): Promise<string[]> {
  const [, prefix] = /^([^/]+)\//.exec(line.typed) ?? [];
  if (!prefix) return await namesOf("Pod", line);
  const names = await namesOf("Pod", line, /^(po|pods?)$/.test(prefix) ? undefined : prefix);
  return names.map((name) => `${prefix}/${name}`);
}

const SOURCES: Readonly<Record<string, (line: Line) => Promise<string[]>>> = {
  CONTEXT: async ({ given }) => listContexts({ kubeconfig: given.get("kubeconfig"), env: process.env }),
  NAMESPACE: (line) => namesOf("Namespace", line),
  NODE: (line) => namesOf("Node", line),
  BUDGET: (line) => namesOf("XPodDisruptionBudget", line),
  POD: podNames,
};

/** The lines to print, or undefined if the last word is a command, a flag or one of a flag's choices. */
export async function completeValue(words: readonly string[], command: Subcommand): Promise<string[] | undefined> {
  const line = readLine(words, command);
  if (line.wanted === "FILE" || line.wanted === "DIR") return [DIRECTIVES.files];
  const source = SOURCES[line.wanted ?? ""];
  if (!source) return undefined;
  // An error would land in the middle of the line that is being typed. Running the command reports it.
  const names = await source(line).catch(() => []);
  const offers = names.filter((name) => name.startsWith(line.typed)).sort();
  return [...offers.map((name) => `${plain(name)}\t`), DIRECTIVES.noFiles];
}
