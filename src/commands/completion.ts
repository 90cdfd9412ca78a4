// Completes the values that only the kubeconfig, the cluster or the shell knows.
import type { Metadata } from "../core/budget/pod.js";
import { plain } from "../core/budget/text.js";
import { listContexts } from "../kube/client/kubeconfig.js";
import { type Page, readPages } from "../kube/client/list.js";
import { pathOf, RESOURCES } from "../kube/client/resources.js";
import { within } from "../support/time/deadline.js";
import { systemClock } from "../support/time/system-clock.js";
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
  const flagIn = (word = ""): { name: string; value: string; inline: string | undefined } | undefined => {
    const [, spelled, inline] = /^--?([^=]+)(?:=(.*))?$/s.exec(word) ?? [];
    const [name, flag] =
      Object.entries(flags).find(([long, { short = long }]) => spelled === long || spelled === short) ?? [];
    return name && flag?.value ? { name, value: flag.value, inline } : undefined;
  };
  const earlier = words.slice(0, -1);
  const given = new Map<string, string>();
  for (const [index, word] of earlier.entries()) {
    const flag = flagIn(word);
    if (flag) given.set(flag.name, flag.inline ?? earlier[index + 1] ?? "");
  }

  const typed = words.at(-1) ?? "";
  const [own, before] = [flagIn(typed), flagIn(earlier.at(-1))];
  if (own?.inline !== undefined) return { given, wanted: own.value, typed: own.inline };
  if (typed.startsWith("-")) return { given, wanted: undefined, typed };
  return { given, wanted: before && before.inline === undefined ? before.value : completes, typed };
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
