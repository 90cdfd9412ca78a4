import { hasStatus } from "../../kube/client/api.js";
import { messageOf } from "../../support/errors.js";
import { CredentialsError, type Session } from "../shared/session.js";
import type { Step } from "../shared/steps.js";

export interface Finding {
  readonly level: "ok" | "warn" | "FAIL";
  readonly text: string;
  readonly fix?: Step;
}

export const ok = (text: string): Finding => ({ level: "ok", text });
export const warn = (text: string, fix: Step): Finding => ({ level: "warn", text, fix });
export const fail = (text: string, fix: Step): Finding => ({ level: "FAIL", text, fix });

/** A check that the user may not run says nothing about the installation. Any other error does. */
export function findingFor({ kubectl }: Session, error: unknown): Finding {
  if (error instanceof CredentialsError)
    return fail(error.message, {
      text: "Correct that entry of your kubeconfig:",
      command: `${kubectl} config view`,
    });
  return hasStatus(error, 403)
    ? warn(`not checked: ${messageOf(error)}`, {
        text: "Run doctor as a user who has that permission. Yours are:",
        command: `${kubectl} auth can-i --list`,
      })
    : fail(messageOf(error), {
        text: "See whether the API server is well, and lets you in:",
        command: `${kubectl} get --raw '/readyz?verbose'`,
      });
}
