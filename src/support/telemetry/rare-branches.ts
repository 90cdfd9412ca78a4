/** By the name of a branch. Nothing in the guard reads it. */
export const TIMES_REACHED = new Map<string, number>();

/** Marks a branch that only a fault or a race leads to, so that the simulator can show that its schedules take it. */
export function reach(branch: string): void {
  TIMES_REACHED.set(branch, (TIMES_REACHED.get(branch) ?? 0) + 1);
}
