import type { Sink } from "../../core/cache/watch-cache.js";
import type { BudgetObject } from "../../kube/objects/budget.js";
import { follow } from "../../kube/watch/follow.js";
import { throttled } from "../../support/telemetry/log.js";
import { namesIn } from "../shared/budget-names.js";
import { type BudgetChoice, isChosen, pathOfBudgets, readBudgets } from "../shared/budgets.js";
import { encode } from "../shared/encode.js";
import type { Parsed } from "../shared/parse-flags.js";
import { inEachCluster, missingNamespace, openSessions, reportFailures, type Session } from "../shared/session.js";
import { print, printError, terminationSignal } from "../shared/terminal.js";
import type { STATUS_FLAGS } from "./flags.js";
import { type Found, keyOf, Printer, tidy } from "./printer.js";

function sinkFor(onChange: (objects: BudgetObject[]) => void): Sink<BudgetObject> {
  let current = new Map<string, BudgetObject>();
  const refresh = (): void => onChange([...current.values()]);
  return {
    put: (object) => current.set(keyOf({ object }), object) && refresh(),
    remove: (_namespace, _name, last) => last && current.delete(keyOf({ object: last })) && refresh(),
    reload() {
      const next = new Map<string, BudgetObject>();
      return {
        add: (object) => void next.set(keyOf({ object }), object),
        commit() {
          current = next;
          refresh();
        },
      };
    },
    markFresh: () => undefined,
  };
}

async function sayNoneFound(session: Session, { allNamespaces }: BudgetChoice, prefix: string): Promise<void> {
  const cause = allNamespaces ? undefined : await missingNamespace(session);
  const where = allNamespaces ? "" : ` in ${session.namespace} namespace`;
  printError(`${prefix}No budgets found${cause ? `: ${cause}` : where}.`);
}

export async function run({ flags, positionals }: Parsed<typeof STATUS_FLAGS>): Promise<number> {
  const choice = { names: namesIn(positionals), allNamespaces: flags["all-namespaces"], labelSelector: flags.selector };
  const sessions = openSessions(flags);
  const isFleet = sessions.length > 1;
  const { answers, failures } = await inEachCluster(sessions, (session) => readBudgets(session, choice));
  const bySession = new Map(answers.map(({ session, value }) => [session, value]));
  const found = (): Found[] =>
    sessions.flatMap((session) =>
      (bySession.get(session) ?? []).map((object) => ({ object, context: isFleet ? session.context : undefined })),
    );

  if (!flags.watch && (flags.output === "json" || flags.output === "yaml")) {
    const items = found().map(tidy);
    const [only] = choice.names.length === 1 && !isFleet ? items : [];
    print(encode(only ?? { apiVersion: "v1", kind: "List", items }, flags.output));
    return reportFailures(failures);
  }
  const printer = new Printer(flags);
  const prefixOf = ({ context }: Session): string => (isFleet ? `${context}: ` : "");
  printer.show(found());
  for (const { session, value } of answers)
    if (value.length === 0) await sayNoneFound(session, choice, prefixOf(session));
  const code = reportFailures(failures);
  if (!flags.watch) return code;

  // A cluster that failed is followed too, since it may come back.
  const signal = terminationSignal();
  const watches = sessions.map((session) =>
    follow({
      api: session.api,
      path: pathOfBudgets(session, choice),
      labelSelector: choice.labelSelector,
      signal,
      onError: throttled((message) => printError(prefixOf(session) + message)),
      trim: (object: BudgetObject) => (isChosen(choice, object) ? object : undefined),
      sink: sinkFor((objects) => {
        bySession.set(session, objects);
        printer.show(found());
      }),
    }),
  );
  await Promise.all(watches);
  return 0;
}
