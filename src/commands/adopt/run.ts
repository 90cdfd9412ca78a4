import { plain, plural, quoted } from "../../core/model/text.js";
import { RESOURCES } from "../../kube/client/resources.js";
import { encode } from "../shared/encode.js";
import type { Parsed } from "../shared/parse-flags.js";
import { inEachCluster, missingNamespace, openSessions, type Session } from "../shared/session.js";
import { print, printError, wrap } from "../shared/terminal.js";
import { type Adoption, adopt, type Fleet, keyOf } from "./adoption.js";
import { type Copy, readCluster } from "./copies.js";
import type { ADOPT_FLAGS } from "./flags.js";

/** The file is kept, so it must not depend on the terminal. */
const WIDTH = 80;

const comment = (text: string): string => wrap(plain(text, 4096), "#   ", WIDTH).replace("#   ", "# ");

function documentOf({ namespace, name, spec, changes, questions }: Adoption): string {
  if (!spec) return comment(`LEFT OUT: ${namespace}/${name}. ${changes.join(" ")}`);
  const { apiVersion } = RESOURCES.XPodDisruptionBudget;
  return [
    "---",
    ...changes.map(comment),
    ...questions.map((question) => comment(`REVIEW: ${question}`)),
    encode({ apiVersion, kind: "XPodDisruptionBudget", metadata: { name, namespace }, spec }, "yaml"),
  ].join("\n");
}

function headerOf({ contexts }: Fleet): string {
  const sentences = [
    `Made from the native budgets in ${contexts.join(", ")}. Each has enforcement: Warn, and refuses nothing yet.`,
    "Keep those whose workloads span clusters, settle each REVIEW, and apply this file in every cluster.",
    contexts.length === 1 && "Only one cluster was read, so nothing was compared. Give a --context for each.",
  ];
  return wrap(plain(sentences.filter(Boolean).join(" "), 4096), "# ", WIDTH);
}

async function readFleet(
  sessions: readonly Session[],
  names: readonly string[],
  allNamespaces: boolean,
): Promise<Fleet> {
  const { answers, failures } = await inEachCluster(sessions, (session) => readCluster(session, names, allNamespaces));
  // A limit that was worked out from some of the clusters could be too loose.
  if (failures.length > 0) throw new Error(failures.join("; "));

  // Two contexts may lead to one cluster.
  const all = answers.flatMap(({ value }) => value.copies);
  const again = [...Map.groupBy(all, ({ metadata }) => metadata.uid).values()].find(({ length }) => length > 1)?.[1];
  if (again) throw new Error(`context ${again.context} leads to the same cluster as an earlier --context`);

  const existing = new Map<string, string[]>();
  for (const { session, value } of answers)
    for (const key of value.existing) existing.getOrInsert(key, []).push(session.context);
  const nativeNames = new Map<string, Set<string>>();
  for (const { namespace = "", name } of answers.flatMap(({ value }) => value.natives))
    nativeNames.getOrInsert(namespace, new Set()).add(name);
  return { contexts: sessions.map(({ context }) => context), copies: all, existing, nativeNames };
}

export async function run({ flags, positionals }: Parsed<typeof ADOPT_FLAGS>): Promise<number> {
  const names = positionals.map((word) => word.replace(/^(pdb|poddisruptionbudget)[^/]*\//i, ""));
  const sessions = openSessions(flags);
  const first = sessions[0] as Session;
  const fleet = await readFleet(sessions, names, flags["all-namespaces"]);
  const missing = names.find((name) => !fleet.copies.some((copy) => copy.name === name));
  if (missing !== undefined || fleet.copies.length === 0) {
    const what = missing === undefined ? "no native budgets found" : `native budget ${quoted(missing)} not found`;
    if (flags["all-namespaces"]) throw new Error(what);
    throw new Error((await missingNamespace(first)) ?? `${what} in namespace ${first.namespace}`);
  }

  const byKey = [...Map.groupBy(fleet.copies, keyOf)].sort(([a], [b]) => (a < b ? -1 : 1));
  const adoptions = byKey.map(([, copies]) => adopt(copies as [Copy, ...Copy[]], fleet));
  const { adopted = [], left = [] } = Object.groupBy(adoptions, ({ spec }) => (spec ? "adopted" : "left"));
  print([headerOf(fleet), ...[...left, ...adopted].map(documentOf)].join("\n"));
  const open = adopted.filter(({ questions }) => questions.length > 0).length;
  printError(`${plural(adopted.length, "budget")}, ${open} of them to review. ${left.length} left out.`);
  return 0;
}
