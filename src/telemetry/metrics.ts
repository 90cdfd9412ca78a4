import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import { METRICS, type MetricSpec } from "./catalog.js";

export const MAX_NAMESPACE_LABELS = 1_000;
/** The others among prom-client's defaults describe Node, and are wrong under Bun. */
const PROCESS_METRICS = /^process_(cpu_|start_time|resident_memory|virtual_memory|open_fds|max_fds)/;

type Catalog = typeof METRICS;
type Instrument<Spec extends MetricSpec> = {
  counter: Counter<Spec["labels"][number]>;
  gauge: Gauge<Spec["labels"][number]>;
  histogram: Histogram<Spec["labels"][number]>;
}[Spec["type"]];
type Instruments = { readonly [Name in keyof Catalog]: Instrument<Catalog[Name]> };

export interface Metrics extends Instruments {
  /** The label for a namespace named by a request. Past the limit it is "_other". */
  namespaceLabel(namespace: string): string;
  /** Registers something that sets gauges just before they are read. */
  onScrape(update: () => void): void;
  scrape(): Promise<{ body: string; contentType: string }>;
}

export function createMetrics(): Metrics {
  const registry = new Registry();
  const kinds = { counter: Counter, gauge: Gauge, histogram: Histogram };
  const instruments = Object.entries<MetricSpec>(METRICS).map(([name, { type, labels, help, buckets }]) => [
    name,
    new kinds[type]({
      name,
      help,
      labelNames: labels,
      registers: [registry],
      ...(buckets && { buckets: [...buckets] }),
    }),
  ]);
  const namespaces = new Set<string>();
  const updates: (() => void)[] = [];

  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 60_000 });
  for (const { name } of registry.getMetricsAsArray()) {
    if (!(name in METRICS) && !PROCESS_METRICS.test(name)) registry.removeSingleMetric(name);
  }

  return {
    ...(Object.fromEntries(instruments) as Instruments),
    namespaceLabel(namespace) {
      if (namespaces.size < MAX_NAMESPACE_LABELS) namespaces.add(namespace);
      return namespaces.has(namespace) ? namespace : "_other";
    },
    onScrape: (update) => void updates.push(update),
    async scrape() {
      for (const update of updates) update();
      return { body: await registry.metrics(), contentType: registry.contentType };
    },
  };
}
