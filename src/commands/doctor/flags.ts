import { SERVE_FLAGS } from "../serve/flags.js";
import { ACCESS_FLAGS, FORMAT, NAMESPACE } from "../shared/common-flags.js";
import type { Help } from "../shared/subcommand.js";

export const DOCTOR_HELP: Help = {
  usage: "[flags]",
  summary: "Check an installation, and say how to fix what is wrong.",
  examples: { "Check the guard in one cluster": "--context cluster-a" },
};

const OWN_DOCTOR_FLAGS = {
  namespace: { ...NAMESPACE, help: "The namespace of the installation. If left out, doctor looks in all of them." },
  output: FORMAT,
  ...ACCESS_FLAGS,
} as const;

/** Its own come first in the help, and take the place of the guard's of the same name. */
export const DOCTOR_FLAGS = Object.assign(
  { ...OWN_DOCTOR_FLAGS },
  SERVE_FLAGS,
  OWN_DOCTOR_FLAGS,
) as typeof OWN_DOCTOR_FLAGS & Omit<typeof SERVE_FLAGS, keyof typeof OWN_DOCTOR_FLAGS>;
