import { CHART } from "../../kube/reads/crd.js";
import type { Session } from "../shared/session.js";
import type { Step } from "../shared/steps.js";
import type { Installation } from "./installation.js";

/** Changes chart values. With none, it puts back whatever the chart made and someone has changed since. */
export function helmStep(
  { helm }: Session,
  installation: Installation | undefined,
  text: string,
  ...values: string[]
): Step {
  const { namespace = "x-pdb", labels } = installation?.deployment?.metadata ?? {};
  const release = labels?.["app.kubernetes.io/instance"] ?? "x-pdb";
  const sets = values.map((value) => ` --set ${value}`).join("");
  return { text, command: `${helm} upgrade ${release} ${CHART} -n ${namespace} --reset-then-reuse-values${sets}` };
}

export function podsStep({ kubectl }: Session, installation: Installation | undefined, text: string): Step {
  const { namespace, name } = installation?.deployment?.metadata ?? {};
  return {
    text,
    command: name
      ? `${kubectl} -n ${namespace} logs deployment/${name}`
      : `${kubectl} get pods -A -l app.kubernetes.io/name=x-pdb`,
  };
}

export function renewStep({ kubectl, xpdb }: Session, { flags, deployment }: Installation, text: string): Step {
  const usesCertManager = deployment?.spec.template.spec.volumes?.some(({ secret }) =>
    secret?.secretName?.endsWith("-controller-cert"),
  );
  return usesCertManager
    ? {
        text: `${text} cert-manager says what it waits for in:`,
        command: `${kubectl} -n ${flags.namespace} describe certificates`,
      }
    : {
        text: `${text} With the folder that holds the fleet's CA, run this, and apply what it writes:`,
        command: `${xpdb.replace(/ --.*/, "")} certs --format=secrets --renew --cluster ${flags["cluster-id"] || "NAME"}`,
      };
}
