import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from "prom-client";
import { createSlicer, mapInSlices } from "../time/slices.js";
import { systemClock } from "../time/system-clock.js";
import { METRICS, type MetricSpec } from "./catalog.js";

export const MAX_NAMESPACE_LABELS = 1_000;
/** The others among prom-client's defaults describe Node, and are wrong under Bun. */
const PROCESS_METRICS = /^process_(cpu_|start_time|resident_memory|virtual_memory|open_fds|max_fds)/;

type Catalog = Readonly<Record<string, MetricSpec>>;
type Instrument<Spec extends MetricSpec> = {
  counter: Counter<Spec["labels"][number]>;
  gauge: Gauge<Spec["labels"][number]>;
  histogram: Histogram<Spec["labels"][number]>;
}[Spec["type"]];
type Instruments<C extends Catalog> = { readonly [Name in keyof C]: Instrument<C[Name]> };

export interface Scraped {
  scrape(): Promise<{ body: string; contentType: string }>;
}

export interface Metrics extends Instruments<typeof METRICS>, Scraped {
  /** The label for a namespace named by a request. Past the limit it is "_other". */
  namespaceLabel(namespace: string): string;
  /** Registers something that sets gauges just before they are read. */
  onScrape(update: () => void): void;
}

export function createRegistry<C extends Catalog>(catalog: C): Instruments<C> & Scraped {
  const registry = new Registry();
  const nextSlice = createSlicer(systemClock);
  const kinds = { counter: Counter, gauge: Gauge, histogram: Histogram };
  const instruments = Object.entries<MetricSpec>(catalog).map(([name, { type, labels, help, buckets }]) => [
    name,
    new kinds[type]({
      name,
      help,
      labelNames: labels,
      registers: [registry],
      ...(buckets && { buckets: [...buckets] }),
    }),
  ]);
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 60_000 });
  for (const { name } of registry.getMetricsAsArray()) {
    if (!(name in catalog) && !PROCESS_METRICS.test(name)) registry.removeSingleMetric(name);
  }
  return {
    ...(Object.fromEntries(instruments) as Instruments<C>),
    async scrape() {
      // Each budget adds a line to several metrics.
      const texts = await mapInSlices(registry.getMetricsAsArray(), nextSlice, ({ name }) =>
        registry.getSingleMetricAsString(name),
      );
      return { body: `${texts.join("\n\n")}\n`, contentType: registry.contentType };
    },
  };
}

export function createMetrics(): Metrics {
  const registry = createRegistry(METRICS);
  const namespaces = new Set<string>();
  const updates: (() => void)[] = [];
  return {
    ...registry,
    namespaceLabel(namespace) {
      if (namespaces.size < MAX_NAMESPACE_LABELS) namespaces.add(namespace);
      return namespaces.has(namespace) ? namespace : "_other";
    },
    onScrape: (update) => void updates.push(update),
    async scrape() {
      for (const update of updates) update();
      return await registry.scrape();
    },
  };
}
