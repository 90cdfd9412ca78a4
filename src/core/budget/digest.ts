import { hash } from "node:crypto";
import type { Selector } from "./selector.js";

const digests = new WeakMap<Selector, string>();

export function digestOfText(text: string): string {
  return hash("sha256", text, "hex").slice(0, 32);
}

/** The same for equivalent selectors. It names their lock in Lease format 1, so it must never change. */
export function digestOf(selector: Selector): string {
  const digest = digests.get(selector) ?? digestOfText(selector.key);
  digests.set(selector, digest);
  return digest;
}
