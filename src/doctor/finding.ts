import { messageOf } from "../budget/verdict.js";
import { hasStatus } from "../kube/api.js";

export interface Finding {
  readonly level: "ok" | "warn" | "FAIL";
  readonly text: string;
  readonly fix?: string;
}

export const ok = (text: string): Finding => ({ level: "ok", text });
export const warn = (text: string, fix: string): Finding => ({ level: "warn", text, fix });
export const fail = (text: string, fix: string): Finding => ({ level: "FAIL", text, fix });

/** A check that the user may not run says nothing about the installation. Any other error does. */
export function findingFor(error: unknown): Finding {
  return hasStatus(error, 403)
    ? warn(`not checked: ${messageOf(error)}`, "Run doctor as a user who has that permission.")
    : fail(messageOf(error), "Check your access with: kubectl get --raw /readyz");
}
