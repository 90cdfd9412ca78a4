import type { X509Certificate } from "node:crypto";
import { messageOf } from "../../core/budget/verdict.js";
import { NO_PODS } from "../../core/status/poller.js";
import { hasStatus } from "../../kube/client/api.js";
import { type Endpoint, spellEndpoint } from "../../rpc/endpoint.js";
import { createPeerClient } from "../../rpc/peer-client.js";
import { type Role, SELF_SIGNED, trustsOnlyItself } from "../../server/certificates.js";
import { readClusterUid } from "../../server/preflight.js";
import { type Deadline, within } from "../../support/time/deadline.js";
import { systemClock } from "../../support/time/system-clock.js";
import { isIssuedBy, type Material, namesOf } from "../../support/tls/material.js";
import { parseCertificates } from "../../support/tls/pem.js";
import type { Session } from "../shared/session.js";
import type { Step } from "../shared/steps.js";
import { type Finding, fail, ok, warn } from "./finding.js";
import { helmStep, renewStep } from "./fixes.js";
import type { Installation } from "./installation.js";

const CLIENT_AUTH = "1.3.6.1.5.5.7.3.2";
const SLOW_MS = 500;

export function chainsTo({ cert }: Material, authorities: readonly X509Certificate[]): boolean {
  return parseCertificates(Buffer.from(cert), "the chain").some((link) => isIssuedBy(link, authorities));
}

export async function checkCertificate(
  session: Session,
  installation: Installation,
  role: Role,
  deadline: Deadline,
): Promise<Finding[]> {
  const renew = (text = "Issue it again."): Step => renewStep(session, installation, text);
  let material: Material;
  try {
    material = await installation.material(role, deadline);
  } catch (error) {
    if (hasStatus(error, 403)) throw error;
    return [fail(`${role}: ${messageOf(error)}`, renew())];
  }
  const { leaf, authorities } = material;
  const days = Math.floor((leaf.validToDate.getTime() - Date.now()) / 86_400_000);
  const text = `${role}: for ${[...new Set(namesOf(leaf))].join(", ")}; valid for ${days} more days`;
  const findings = [days < 14 ? warn(text, renew()) : ok(text)];
  if (role === "webhook") return findings;
  if (authorities.every(({ validToDate }) => validToDate.getTime() < Date.now())) {
    findings.push(fail("controller: every CA in ca.crt has expired", renew("Replace the CA in all clusters.")));
  }
  if (installation.flags["remote-endpoints"].length > 0 && trustsOnlyItself(material)) {
    findings.push(
      fail(
        SELF_SIGNED,
        helmStep(
          session,
          installation,
          "Use an issuer that has the same CA in every cluster:",
          "controller.tls.certManager.issuerRef.name=ISSUER",
        ),
      ),
    );
  } else if (!chainsTo(material, authorities)) {
    findings.push(
      warn(
        "controller: tls.crt is not from a CA in ca.crt",
        renew("Unless the peers' ca.crt has its CA, issue it again."),
      ),
    );
  }
  if (leaf.keyUsage && !leaf.keyUsage.includes(CLIENT_AUTH)) {
    findings.push(
      fail(
        "controller: tls.crt may not be used as a client certificate",
        renew("Issue it again, with the usage client auth."),
      ),
    );
  }
  return findings;
}

async function checkPeer(
  session: Session,
  installation: Installation,
  endpoint: Endpoint,
  material: Material,
  seen: Map<string, string>,
): Promise<Finding> {
  const peer = createPeerClient({ endpoint, material: () => material });
  const ask = (): ReturnType<typeof peer.state> =>
    within(systemClock, 2_000, undefined, (time) => peer.state(NO_PODS, time));
  const others = installation.flags["remote-endpoints"].filter((other) => other !== endpoint).map(spellEndpoint);
  try {
    // The first call pays for the handshake, which a guard does once.
    const { identity } = await ask();
    const began = performance.now();
    await ask();
    const ms = performance.now() - began;
    const text = `${peer.endpoint} (${identity ? identity.name || "unnamed" : "x-pdb in Go"}) answers in ${ms.toFixed(1)} ms`;
    const same = identity && seen.get(identity.uid);
    if (same)
      return warn(
        `${text}, and is the same cluster as ${same}`,
        helmStep(
          session,
          installation,
          "It is counted once. To take it off the list:",
          `'controller.remoteEndpoints={${others}}'`,
        ),
      );
    if (identity) seen.set(identity.uid, peer.endpoint);
    return ms > SLOW_MS
      ? warn(
          text,
          helmStep(
            session,
            installation,
            "A peer gets up to 2 s, and less if the webhook's timeout is under 5 s. To have the default:",
            "webhook.timeoutSeconds=10",
          ),
        )
      : ok(text);
  } catch (error) {
    const fix = /certificate/.test(messageOf(error))
      ? renewStep(
          session,
          installation,
          "Each cluster needs a certificate from a CA in the other's ca.crt, for the address that is dialled.",
        )
      : {
          text: "Check that its guard runs, and that a firewall lets this cluster reach its controller Service. In that cluster, run:",
          command: "x-pdb doctor",
        };
    return fail(`${spellEndpoint(endpoint)}: ${messageOf(error)}`, fix);
  } finally {
    peer.close();
  }
}

export async function checkPeers(session: Session, installation: Installation, deadline: Deadline): Promise<Finding[]> {
  const endpoints = installation.flags["remote-endpoints"];
  if (endpoints.length === 0)
    return [
      warn(
        "none: budgets count this cluster alone",
        helmStep(session, installation, "Name the other clusters' guards:", "'controller.remoteEndpoints={ADDRESS}'"),
      ),
    ];
  const material = await installation.material("controller", deadline);
  const seen = new Map([[await readClusterUid(session.api, deadline), "this one"]]);
  return await Promise.all(endpoints.map((endpoint) => checkPeer(session, installation, endpoint, material, seen)));
}
