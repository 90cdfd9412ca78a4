import { createHash } from "node:crypto";
import { type Material, type MaterialBytes, type MaterialPaths, parseMaterial, readMaterialBytes } from "./material.js";

const POLL_MS = 200;
/** Between the steps of a change of CA. Both steps and one poll fit well within 3 s. */
const STEP_MS = 900;

/** TLS material that follows its files. */
export interface Credentials {
  current(): Material;
  /** Returns a function that ends the subscription. */
  onChange(listener: (material: Material) => void): () => void;
  stop(): void;
}

export interface CredentialsOptions {
  readonly paths: MaterialPaths;
  readonly onLoaded?: (material: Material) => void;
  /** The files changed into something unusable, and the last good ones stay in use. */
  readonly onRejected?: (message: string) => void;
}

function fingerprint({ cert, key, ca }: MaterialBytes): string {
  return createHash("sha256")
    .update(cert)
    .update(key)
    .update(ca ?? "")
    .digest("hex");
}

/** Throws if the files are unusable now. Polls, since the kubelet swaps a symlink that a file watch would miss. */
export function watchCredentials({ paths, onLoaded, onRejected }: CredentialsOptions): Credentials {
  const first = readMaterialBytes(paths);
  const listeners = new Set<(material: Material) => void>();
  let current = parseMaterial(first, paths);
  let loaded = fingerprint(first);
  let complaint = "";
  let steps: Timer[] = [];

  function use(material: Material): void {
    current = material;
    for (const listener of listeners) listener(material);
  }

  /**
   * Clusters never swap at the same instant. So trust the new CA first, show the new certificate a
   * moment later, and drop the old CA last: then neither side refuses the other in between.
   */
  function adopt(next: Material): void {
    steps.forEach(clearTimeout);
    const kept = new Set(next.authorities.map(({ fingerprint256 }) => fingerprint256));
    const retired = current.authorities.filter(({ fingerprint256 }) => !kept.has(fingerprint256));
    onLoaded?.(next);
    if (retired.length === 0) {
      use(next);
      return;
    }
    const authorities = [...next.authorities, ...retired];
    use({ ...current, authorities });
    steps = [setTimeout(use, STEP_MS, { ...next, authorities }), setTimeout(use, 2 * STEP_MS, next)];
  }

  function poll(): void {
    try {
      const bytes = readMaterialBytes(paths);
      if (fingerprint(bytes) !== loaded) adopt(parseMaterial(bytes, paths));
      loaded = fingerprint(bytes);
      complaint = "";
    } catch (error) {
      const { message } = error as Error;
      if (message !== complaint) onRejected?.(message);
      complaint = message;
    }
  }

  const timer = setInterval(poll, POLL_MS).unref();
  return {
    current: () => current,
    onChange(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
    stop() {
      clearInterval(timer);
      steps.forEach(clearTimeout);
    },
  };
}
