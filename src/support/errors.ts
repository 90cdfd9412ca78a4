export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** How long to wait before trying again: `usualMs`, or longer if the error has a server's Retry-After. */
export function pauseAfter(error: unknown, usualMs: number): number {
  return Math.max(usualMs, (error as { readonly retryAfterMs?: number } | undefined)?.retryAfterMs ?? 0);
}
