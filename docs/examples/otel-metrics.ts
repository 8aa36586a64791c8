// Exports a pool's stats and events as OpenTelemetry metrics. `instrument` is the part to copy; the
// rest gives it a pool to watch, and prints what an exporter receives.

import type { BatchObservableCallback, Meter } from '@opentelemetry/api';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { defer, ResourcePool } from 'foundation-utils';

/** The default buckets suit milliseconds, and these waits are in seconds. */
const WAIT_BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 30];

/** Reports on `pool` until the guard that it returns is disposed. */
function instrument<T>(pool: ResourcePool<T>, meter: Meter, name: string): Disposable {
  const labels = { 'pool.name': name };

  // Levels and totals are read from `stats()` at each export, so they cost a checkout nothing.
  const resources = meter.createObservableUpDownCounter('pool.resources');
  const limit = meter.createObservableUpDownCounter('pool.limit');
  const waiting = meter.createObservableUpDownCounter('pool.waiting');
  const timeouts = meter.createObservableCounter('pool.timeouts');
  const observed = [resources, limit, waiting, timeouts];
  const observe: BatchObservableCallback = (result) => {
    const stats = pool.stats();
    result.observe(resources, stats.availableResources, { ...labels, state: 'idle' });
    result.observe(resources, stats.activeResources, { ...labels, state: 'lent' });
    result.observe(limit, stats.maxSize, labels);
    result.observe(waiting, stats.waiting, labels);
    result.observe(timeouts, stats.timedOut, labels);
  };
  meter.addBatchObservableCallback(observe, observed);

  // Events tell what a total cannot: how long each caller waited, and why a resource went.
  const advice = { explicitBucketBoundaries: WAIT_BUCKETS };
  const waits = meter.createHistogram('pool.wait_time', { unit: 's', advice });
  const destroyed = meter.createCounter('pool.destroyed');
  const errors = meter.createCounter('pool.errors');
  const subscriptions = [
    pool.on('acquire', ({ waitedMs }) => waits.record(waitedMs / 1000, labels)),
    pool.on('destroy', ({ reason }) => destroyed.add(1, { ...labels, reason })),
    pool.on('error', () => errors.add(1, labels)),
  ];

  return defer(() => {
    meter.removeBatchObservableCallback(observe, observed);
    for (const subscription of subscriptions) subscription.cleanupNow();
  });
}

const exporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
const provider = new MeterProvider({ readers: [new PeriodicExportingMetricReader({ exporter })] });
await using _shutdown = defer(() => provider.shutdown());

await using pool = new ResourcePool(
  { maxSize: 2, minSize: 0 },
  {
    create: () => ({ broken: false }),
    reset(session) {
      if (session.broken) throw new Error('This session cannot be reset');
    },
  },
);
using _metrics = instrument(pool, provider.getMeter('foundation-utils'), 'sessions');

// One resource breaks, one is discarded, two stay lent, and a fifth caller times out.
await pool.use((session) => (session.broken = true));
(await pool.acquire()).discard();
using _first = await pool.acquire();
using _second = await pool.acquire();
await pool.acquire({ timeoutMs: 10 }).catch(() => {});

await provider.forceFlush();
for (const { descriptor, dataPoints } of exporter.getMetrics().at(-1)!.scopeMetrics[0]!.metrics) {
  for (const { attributes, value } of dataPoints) {
    const shown = typeof value === 'number' ? value : `${value.count} samples`;
    console.log(`${descriptor.name} ${JSON.stringify(attributes)} ${shown}`);
  }
}
