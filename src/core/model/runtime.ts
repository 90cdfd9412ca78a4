import type { Clock } from "../../support/time/clock.js";

/** All that the core needs of the process that it runs in. The simulator has its own. */
export interface Runtime {
  readonly clock: Clock;
  readonly newUuid: () => string;
  /** In [0, 1). */
  readonly random: () => number;
  /** Is told of failures in the background, and of others that change no verdict. */
  readonly onError: (message: string) => void;
}

/** Short, since a Lease holds one for each entry, and still unique among those that it ever holds. */
export function newId({ newUuid }: Pick<Runtime, "newUuid">): string {
  return newUuid().slice(-12);
}
