import { RecordCache, type RecordCacheOptions } from "./record-cache.js";
import { RecordWriter } from "./record-writer.js";
import { Sweeper, type SweeperOptions } from "./sweeper.js";

export type PartitionOptions = Omit<RecordCacheOptions & SweeperOptions, "onChange" | "cached" | "writer">;

/** The three parts that keep one namespace's record. */
export class Partition {
  readonly cached: RecordCache;
  readonly writer: RecordWriter;
  readonly sweeper: Sweeper;

  constructor(options: PartitionOptions) {
    this.cached = new RecordCache({ ...options, onChange: () => this.sweeper.reschedule() });
    this.writer = new RecordWriter({ ...options, cached: this.cached });
    this.sweeper = new Sweeper({ ...options, cached: this.cached, writer: this.writer });
    this.sweeper.reschedule();
  }
}
