// A running guard clears its own hints. This does it for one that is down or gone, with the user's own access.

import { OWN_HINTS } from "../../core/model/pod.js";
import { plural } from "../../core/model/text.js";
import { clearing } from "../../core/status/autoscaler-hints.js";
import { listAll } from "../../kube/client/list.js";
import { pathOf, RESOURCES } from "../../kube/client/resources.js";
import type { Metadata } from "../../kube/objects/pod.js";
import { createAnnotationEditor } from "../../kube/storage/pod-annotations.js";
import { messageOf } from "../../support/errors.js";
import { type Parsed, refuseExtra } from "../shared/parse-flags.js";
import { progress } from "../shared/progress.js";
import { failureIn, inEachCluster, inParallel, openSessions, reportFailures, type Session } from "../shared/session.js";
import { print } from "../shared/terminal.js";
import type { UNMARK_FLAGS } from "./flags.js";

/** A pod's status can change between the read and the write. */
const MAX_TRIES = 5;

interface MarkedPod {
  readonly namespace: string;
  readonly name: string;
  readonly uid: string;
}

async function listMarked({ api, timed }: Session, namespace: string | undefined): Promise<MarkedPod[]> {
  const ifMarked = ({ metadata: { namespace = "", name, uid, annotations } }: { metadata: Metadata }): MarkedPod[] =>
    annotations?.[OWN_HINTS] === undefined ? [] : [{ namespace, name, uid }];
  return (await timed((deadline) => listAll(api, pathOf(RESOURCES.Pod, namespace), {}, deadline, ifMarked))).flat();
}

async function unmark({ api, timed }: Session, pod: MarkedPod): Promise<void> {
  const editAnnotations = createAnnotationEditor(api);
  for (let tries = 0; tries < MAX_TRIES; tries++)
    if ((await timed((deadline) => editAnnotations(pod, clearing, deadline))) !== "conflict") return;
  throw new Error("it keeps changing");
}

export async function run({ flags, positionals }: Parsed<typeof UNMARK_FLAGS>): Promise<number> {
  refuseExtra(positionals);
  progress.begin("Listing pods");
  const { answers, failures } = await inEachCluster(openSessions(flags), (session) =>
    listMarked(session, flags.namespace || undefined),
  );
  const all = [...failures];
  for (const { session, value: pods } of answers) {
    const outcomes = await inParallel("Removing hints", pods, (pod) =>
      unmark(session, pod).then(
        () => [],
        (error) => [failureIn(session, `cannot unmark pod ${pod.namespace}/${pod.name}: ${messageOf(error)}`)],
      ),
    );
    all.push(...outcomes.flat());
    print(`Removed the hints from ${plural(pods.length - outcomes.flat().length, "pod")} in ${session.context}.`);
  }
  return reportFailures(all);
}
