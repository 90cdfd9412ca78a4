import { plain } from "../../core/model/text.js";

/** Longer than any name or key that Kubernetes takes. */
const MAX_NAME_LENGTH = 320;

/** A field, as the keys and indexes that lead to it. */
export type Path = readonly (string | number)[];

/** What is wrong with one budget. */
export interface Problem {
  readonly level: "error" | "warning";
  readonly path: Path;
  readonly message: string;
}

export const errorAt = (path: Path, message: string): Problem => ({ level: "error", path, message });

/** For a name that findings repeat, and that a file can make megabytes long. */
export const clipped = (name: string): string => plain(name, MAX_NAME_LENGTH);

export function formatPath(path: Path): string {
  const steps = path.map((step) => {
    if (typeof step === "number") return `[${step}]`;
    return /^[-\w]+$/.test(step) ? `.${step}` : `[${JSON.stringify(step)}]`;
  });
  return steps.join("").replace(/^\./, "");
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
