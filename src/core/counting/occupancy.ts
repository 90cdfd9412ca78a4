import type { Pool } from "./workloads.js";

/** How many places a workload has, in all and in each pool. A settled pool has all that it wants, held or not. */
export class Occupancy {
  total = 0;
  private readonly pools: ReadonlyMap<string | undefined, Pool>;
  private readonly held = new Map<string | undefined, number>();

  constructor(pools: ReadonlyMap<string, Pool>, members: readonly { readonly pool?: string | undefined }[]) {
    this.pools = pools;
    for (const { wants, isSettled } of pools.values()) if (isSettled) this.total += wants;
    for (const { pool } of members) this.add(pool);
  }

  add(pool: string | undefined): void {
    if (this.unheld(pool) === 0) this.total++;
    this.held.set(pool, (this.held.get(pool) ?? 0) + 1);
  }

  remove(pool: string | undefined): void {
    this.held.set(pool, (this.held.get(pool) ?? 0) - 1);
    if (this.unheld(pool) === 0) this.total--;
  }

  /** How many of the pool's members it does not want. Nothing wants a member that is in no pool. */
  unwanted(pool: string | undefined): number {
    return (this.held.get(pool) ?? 0) - (this.pools.get(pool)?.wants ?? 0);
  }

  /** How many of the pool's places would end with their pods. */
  surplusIn(pool: string | undefined, limit: number | undefined): number {
    return limit === undefined ? 0 : Math.min(this.total - limit, this.unwanted(pool));
  }

  unheld(pool: string | undefined): number {
    return this.pools.get(pool)?.isSettled ? Math.max(0, -this.unwanted(pool)) : 0;
  }
}
