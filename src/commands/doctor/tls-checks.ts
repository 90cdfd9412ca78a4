import type { X509Certificate } from "node:crypto";
import { hasStatus } from "../../kube/client/api.js";
import { type Role, SELF_SIGNED, trustsOnlyItself } from "../../server/certificates.js";
import { messageOf } from "../../support/errors.js";
import type { Deadline } from "../../support/time/deadline.js";
import { isIssuedBy, type Material, namesOf } from "../../support/tls/material.js";
import { parseCertificates } from "../../support/tls/pem.js";
import type { Session } from "../shared/session.js";
import type { Step } from "../shared/steps.js";
import { shellQuoted } from "../shared/tools.js";
import { type Finding, fail, ok, warn } from "./finding.js";
import { helmStep, renewStep } from "./fixes.js";
import type { Installation } from "./installation.js";

const CLIENT_AUTH = "1.3.6.1.5.5.7.3.2";

export function chainsTo({ cert }: Material, authorities: readonly X509Certificate[]): boolean {
  return parseCertificates(Buffer.from(cert), "the chain").some((link) => isIssuedBy(link, authorities));
}

/** For a file that is not there. A new certificate would not help if it is only being looked for in the wrong place. */
function supplyStep(session: Session, installation: Installation, role: Role): Step {
  const files = role === "controller" ? "ca.crt, tls.crt and tls.key" : "tls.crt and tls.key";
  if (installation.deployment) return renewStep(session, installation, `The ${role}'s Secret must hold ${files}.`);
  const clientCa =
    role === "webhook" && installation.flags["webhook-client-ca"] ? ", and --webhook-client-ca a file" : "";
  return {
    text: `--${role}-certs-dir must name a folder that holds ${files}${clientCa}. The folder holds:`,
    command: `ls -l ${shellQuoted(installation.flags[`${role}-certs-dir`] || ".")}`,
  };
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
    const isUnread = /^cannot read |^the Secret .* (has no|does not exist)/.test(messageOf(error));
    return [fail(`${role}: ${messageOf(error)}`, isUnread ? supplyStep(session, installation, role) : renew())];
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
