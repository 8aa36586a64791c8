// Exports a pool's stats and events under OpenTelemetry's semantic conventions for database
// connection pools. `instrument` is the part to copy; the rest gives it a pool to watch, and prints
// what an exporter receives.

import { type BatchObservableCallback, type Meter, ValueType } from '@opentelemetry/api';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import { defer, ResourcePool, runMain } from 'foundation-utils';

/** The default buckets suit milliseconds, and the conventions give times in seconds. */
const SECONDS = {
  unit: 's',
  advice: { explicitBucketBoundaries: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 30] },
};

const countOf = (unit: string) => ({ unit, valueType: ValueType.INT });

/** Reports on `pool` until the guard that it returns is disposed. */
function instrument<T>(pool: ResourcePool<T>, meter: Meter, name: string): Disposable {
  const labels = { 'db.client.connection.pool.name': name };
  const inState = (state: 'idle' | 'used') => ({ ...labels, 'db.client.connection.state': state });

  // Levels and totals are read from `stats()` at each export, so they cost a checkout nothing.
  // The conventions' `idle.min` and `idle.max` are left out: the pool has no limits on idle resources.
  const level = (metric: string, unit: string) =>
    meter.createObservableUpDownCounter(metric, countOf(unit));
  const count = level('db.client.connection.count', '{connection}');
  const max = level('db.client.connection.max', '{connection}');
  const pending = level('db.client.connection.pending_requests', '{request}');
  const timeouts = meter.createObservableCounter(
    'db.client.connection.timeouts',
    countOf('{timeout}'),
  );
  const observed = [count, max, pending, timeouts];
  const observe: BatchObservableCallback = (result) => {
    const stats = pool.stats();
    result.observe(count, stats.availableResources, inState('idle'));
    // There are only two states, so a resource that is being validated or reset counts as used.
    result.observe(count, stats.totalResources - stats.availableResources, inState('used'));
    result.observe(max, stats.maxSize, labels);
    result.observe(pending, stats.waiting, labels);
    result.observe(timeouts, stats.timedOut, labels);
  };
  meter.addBatchObservableCallback(observe, observed);

  // Events tell what a total cannot: how long each create, wait and loan took.
  const createTime = meter.createHistogram('db.client.connection.create_time', SECONDS);
  const waitTime = meter.createHistogram('db.client.connection.wait_time', SECONDS);
  const useTime = meter.createHistogram('db.client.connection.use_time', SECONDS);
  // The conventions have no metric for these two, so they get names of the program's own.
  const destroyed = meter.createCounter('app.pool.destroyed', countOf('{connection}'));
  const errors = meter.createCounter('app.pool.errors', countOf('{error}'));
  const subscriptions = [
    pool.on('create', ({ tookMs }) => createTime.record(tookMs / 1000, labels)),
    pool.on('acquire', ({ waitedMs }) => waitTime.record(waitedMs / 1000, labels)),
    pool.on('release', ({ heldMs }) => useTime.record(heldMs / 1000, labels)),
    pool.on('destroy', ({ reason }) => destroyed.add(1, { ...labels, reason })),
    pool.on('error', () => errors.add(1, labels)),
  ];

  return defer(() => {
    meter.removeBatchObservableCallback(observe, observed);
    for (const subscription of subscriptions) subscription.cleanupNow();
  });
}

await runMain(async () => {
  const exporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const provider = new MeterProvider({
    readers: [new PeriodicExportingMetricReader({ exporter })],
  });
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
      console.log(`${descriptor.name} [${descriptor.unit}] ${JSON.stringify(attributes)} ${shown}`);
    }
  }
});
