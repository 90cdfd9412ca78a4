// Whether the guards reach their peers. This machine's own way to a peer says nothing about that.

import { plain } from "../../core/model/text.js";
import { NO_PODS } from "../../core/peers/poller.js";
import { CURRENT_MS, createPeerReportStore, type PeerState } from "../../kube/storage/peer-reports.js";
import { type Endpoint, formatEndpoint } from "../../rpc/endpoint.js";
import { createPeerClient } from "../../rpc/peer-client.js";
import { readClusterUid } from "../../server/preflight.js";
import { messageOf } from "../../support/errors.js";
import { sleep } from "../../support/time/clock.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { systemClock } from "../../support/time/system-clock.js";
import type { Material } from "../../support/tls/material.js";
import type { Session } from "../shared/session.js";
import type { Step } from "../shared/steps.js";
import { type Finding, fail, ok, warn } from "./finding.js";
import { helmStep, renewStep } from "./fixes.js";
import type { Installation } from "./installation.js";

const SLOW_MS = 500;
/** A guard that has just started, or whose peer was just repaired, has called it and reported within this time. */
const PATIENCE_MS = 6_000;

/** What one replica, or doctor in its place, found of one peer. */
interface Observation extends PeerState {
  readonly by: string;
}

async function readReports({ api }: Session, namespace: string, deadline: Deadline): Promise<Observation[]> {
  const records = await createPeerReportStore(api, namespace).list(namespace, deadline);
  return records
    .flatMap(({ value }) => (value && api.serverTime() - value.writtenAt <= CURRENT_MS ? value : []))
    .flatMap(({ replica, peers }) => peers.map((peer) => ({ ...peer, by: plain(replica) })));
}

async function awaitReports(session: Session, namespace: string, deadline: Deadline): Promise<Observation[]> {
  const end = systemClock.now() + Math.min(PATIENCE_MS, deadline.remaining() / 2);
  for (;;) {
    const observations = await readReports(session, namespace, deadline);
    const isWell = observations.length > 0 && observations.every(({ failure }) => failure === undefined);
    if (isWell || systemClock.now() >= end) return observations;
    await sleep(systemClock, 500, deadline.signal);
  }
}

async function dial(endpoint: Endpoint, material: Material): Promise<Observation> {
  const peer = createPeerClient({ endpoint, material: () => material });
  const ask = (): ReturnType<typeof peer.state> =>
    within(systemClock, 2_000, undefined, (time) => peer.state(NO_PODS, time));
  const common = { endpoint: peer.endpoint, by: "this machine" };
  try {
    // The first call pays for the handshake, which a guard does once.
    const { identity } = await ask();
    const began = performance.now();
    await ask();
    return { ...common, identity, roundTripMs: performance.now() - began };
  } catch (error) {
    return { ...common, failure: messageOf(error) };
  } finally {
    peer.close();
  }
}

async function observe(session: Session, installation: Installation, deadline: Deadline): Promise<Observation[]> {
  const { flags, dialsPeers } = installation;
  if (!dialsPeers)
    return flags["lease-store"] === "memory" ? [] : await awaitReports(session, flags.namespace, deadline);
  const material = await installation.material("controller", deadline);
  return await Promise.all(flags["remote-endpoints"].map((endpoint) => dial(endpoint, material)));
}

function fixForFailure(session: Session, installation: Installation, peer: string, failure: string): Step {
  const command = `${session.inCluster(peer).xpdb} doctor`;
  if (/allowed-peers/.test(failure)) {
    const text = "Add one of those names to controller.allowedPeers in that cluster. Then run this there:";
    return { text, command };
  }
  if (/certificate/.test(failure)) {
    const text = "Each cluster needs a certificate from a CA in the other's ca.crt, for the address that is dialled.";
    return renewStep(session, installation, text);
  }
  return {
    text: "Check that its name resolves in this cluster, that its guard runs, and that a firewall lets this cluster reach its controller Service. In that cluster, run:",
    command,
  };
}

/** `seen` has the clusters that are already counted, by UID. This peer's is added. */
function judge(
  session: Session,
  installation: Installation,
  observations: readonly Observation[],
  seen: Map<string, string>,
): Finding {
  const failed = observations.filter(({ failure }) => failure !== undefined);
  const { endpoint, failure, identity } = (failed[0] ?? observations[0]) as Observation;
  if (failure !== undefined) {
    const text = `${failed.map(({ by }) => by).join(", ")} cannot reach ${endpoint}: ${failure}`;
    return fail(text, fixForFailure(session, installation, identity?.name || endpoint, failure));
  }

  const ms = Math.max(...observations.map(({ roundTripMs = 0 }) => roundTripMs));
  const text = `${endpoint} (${identity ? identity.name || "unnamed" : "x-pdb in Go"}) answers in ${ms.toFixed(1)} ms`;
  const same = identity && seen.get(identity.uid);
  if (same) {
    const others = installation.flags["remote-endpoints"].map(formatEndpoint).filter((other) => other !== endpoint);
    const value = `'controller.remoteEndpoints={${others}}'`;
    const fix = helmStep(session, installation, "It is counted once. To take it off the list:", value);
    return warn(`${text}, and is the same cluster as ${same}`, fix);
  }
  if (identity) seen.set(identity.uid, endpoint);
  if (ms <= SLOW_MS) return ok(text);
  const advice = "A peer gets up to 2 s, and less if the webhook's timeout is under 5 s. To have the default:";
  return warn(text, helmStep(session, installation, advice, "webhook.timeoutSeconds=10"));
}

function unreported({ kubectl }: Session, { deployment }: Installation, endpoints: readonly string[]): Finding {
  const { namespace, name } = deployment?.metadata ?? {};
  return warn(`not checked: no guard has reported on ${endpoints.join(", ")}`, {
    text: "Only a ready guard reports, and none does with the memory store. Call the peers from a guard's own pod:",
    command: `${kubectl} -n ${namespace} exec deployment/${name} -- /x-pdb doctor -n ${namespace}`,
  });
}

export async function checkPeers(session: Session, installation: Installation, deadline: Deadline): Promise<Finding[]> {
  const endpoints = [...new Set(installation.flags["remote-endpoints"].map(formatEndpoint))];
  if (endpoints.length === 0) {
    const fix = helmStep(
      session,
      installation,
      "Name the other clusters' guards:",
      "'controller.remoteEndpoints={ADDRESS}'",
    );
    return [warn("none: budgets count this cluster alone", fix)];
  }
  const cannotDial =
    installation.dialsPeers && !(await installation.material("controller", deadline).catch(() => false));
  if (cannotDial) return [warn("not called, for lack of the controller's certificates", { text: "See above." })];
  const byEndpoint = Map.groupBy(await observe(session, installation, deadline), ({ endpoint }) => endpoint);
  const seen = new Map([[await readClusterUid(session.api, deadline), "this one"]]);
  // During a rollout, the older replicas may call peers that the Deployment no longer lists.
  const findings = [...byEndpoint.keys()]
    .sort()
    .map((endpoint) => judge(session, installation, byEndpoint.get(endpoint) ?? [], seen));
  const missing = endpoints.filter((endpoint) => !byEndpoint.has(endpoint));
  return missing.length > 0 ? [...findings, unreported(session, installation, missing)] : findings;
}
