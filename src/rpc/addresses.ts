import { lookup } from "node:dns/promises";

/** For this long, an address that was silent comes even after one that answers only with errors. */
const SILENCE_PENALTY_MS = 60_000;

/** Gives every IP address of a host. */
export type Resolve = (host: string) => Promise<readonly string[]>;

export const resolveByDns: Resolve = async (host) => (await lookup(host, { all: true })).map(({ address }) => address);

/** The addresses of one host, and how each has served us. */
export class Addresses {
  private readonly host: string;
  private readonly resolve: Resolve;
  /** When each address last let us down, plus its penalty. One that works has no entry. */
  private readonly troubledAt = new Map<string, number>();

  constructor(host: string, resolve: Resolve) {
    this.host = host;
    this.resolve = resolve;
  }

  /** Resolves the host afresh. The addresses that work come first, and then those whose trouble is oldest. */
  async inOrder(): Promise<string[]> {
    const addresses = await this.resolve(this.host);
    for (const address of this.troubledAt.keys()) {
      if (!addresses.includes(address)) this.troubledAt.delete(address);
    }
    const rank = (address: string): number => this.troubledAt.get(address) ?? 0;
    return addresses.toSorted((a, b) => rank(a) - rank(b));
  }

  noteWorking(address: string): void {
    this.troubledAt.delete(address);
  }

  noteFailing(address: string): void {
    this.troubledAt.set(address, performance.now());
  }

  noteSilent(address: string): void {
    this.troubledAt.set(address, performance.now() + SILENCE_PENALTY_MS);
  }
}
