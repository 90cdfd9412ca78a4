import { ADOPT_FLAGS, ADOPT_HELP } from "./adopt/flags.js";
import { CERTS_FLAGS, CERTS_HELP } from "./certs/flags.js";
import { CHECK_FLAGS, CHECK_HELP } from "./check/flags.js";
import { DEMO_FLAGS, DEMO_HELP } from "./demo/flags.js";
import { DOCTOR_FLAGS, DOCTOR_HELP } from "./doctor/flags.js";
import { EXPLAIN_FLAGS, EXPLAIN_HELP } from "./explain/flags.js";
import { FREEZE_FLAGS, FREEZE_HELP } from "./freeze/flags.js";
import { HISTORY_FLAGS, HISTORY_HELP } from "./history/flags.js";
import { PROBE_FLAGS, PROBE_HELP } from "./probe/flags.js";
import { SERVE_FLAGS, SERVE_HELP } from "./serve/flags.js";
import { type Subcommand, subcommand } from "./shared/subcommand.js";
import { STATUS_FLAGS, STATUS_HELP } from "./status/flags.js";
import { THAW_FLAGS, THAW_HELP } from "./thaw/flags.js";
import { UNMARK_FLAGS, UNMARK_HELP } from "./unmark/flags.js";

export const COMMANDS = {
  status: subcommand(STATUS_HELP, STATUS_FLAGS, () => import("./status/run.js")),
  explain: subcommand(EXPLAIN_HELP, EXPLAIN_FLAGS, () => import("./explain/run.js")),
  history: subcommand(HISTORY_HELP, HISTORY_FLAGS, () => import("./history/run.js")),
  doctor: subcommand(DOCTOR_HELP, DOCTOR_FLAGS, () => import("./doctor/run.js")),
  adopt: subcommand(ADOPT_HELP, ADOPT_FLAGS, () => import("./adopt/run.js")),
  check: subcommand(CHECK_HELP, CHECK_FLAGS, () => import("./check/run.js")),
  freeze: subcommand(FREEZE_HELP, FREEZE_FLAGS, () => import("./freeze/run.js")),
  thaw: subcommand(THAW_HELP, THAW_FLAGS, () => import("./thaw/run.js")),
  unmark: subcommand(UNMARK_HELP, UNMARK_FLAGS, () => import("./unmark/run.js")),
  certs: subcommand(CERTS_HELP, CERTS_FLAGS, () => import("./certs/run.js")),
  probe: subcommand(PROBE_HELP, PROBE_FLAGS, () => import("./probe/run.js")),
  demo: subcommand(DEMO_HELP, DEMO_FLAGS, () => import("./demo/run.js")),
  serve: subcommand(SERVE_HELP, SERVE_FLAGS, () => import("./serve/run.js")),
} as const satisfies Record<string, Subcommand>;
