// Preloaded into a guard: its wall clock is off by the milliseconds in the file that $SKEW_FILE names.
import { readFileSync } from "node:fs";

const TrueDate = Date;
const now = () => TrueDate.now() + Number(readFileSync(process.env.SKEW_FILE, "utf8"));

globalThis.Date = class extends TrueDate {
  constructor(...given) {
    super(...(given.length > 0 ? given : [now()]));
  }
  static now = now;
};
