// Runs one program under OpenTelemetry's pg instrumentation, on the pool that the first argument
// names, and prints the spans and metrics. The instrumentation must be made before pg is loaded.

const { trace } = require('@opentelemetry/api');
const { PgInstrumentation } = require('@opentelemetry/instrumentation-pg');
const { MeterProvider, MetricReader } = require('@opentelemetry/sdk-metrics');
const sdk = require('@opentelemetry/sdk-trace-node');

const exporter = new sdk.InMemorySpanExporter();
new sdk.NodeTracerProvider({ spanProcessors: [new sdk.SimpleSpanProcessor(exporter)] }).register();
const reader = new (class extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
})();
const instrumentation = new PgInstrumentation({ requireParentSpan: true });
instrumentation.setMeterProvider(new MeterProvider({ readers: [reader] }));

const { Pool } = require(process.argv[2]);
const pool = new Pool({ connectionString: process.argv[3], max: 2 });
const readings = {};

function request(name, work) {
  return trace.getTracer('test').startActiveSpan(name, (span) => work().finally(() => span.end()));
}

async function readMetrics(moment) {
  const { resourceMetrics } = await reader.collect();
  readings[moment] = resourceMetrics.scopeMetrics[0].metrics.flatMap(({ descriptor, dataPoints }) =>
    dataPoints.map(({ attributes, value }) => [descriptor.name, attributes, value.count ?? value]),
  );
}

/** Each span as the names from its root down, with its status and attributes. */
function readSpans() {
  const spans = exporter.getFinishedSpans();
  const byId = new Map(spans.map((span) => [span.spanContext().spanId, span]));
  const pathOf = (span) => {
    const parent = byId.get(span.parentSpanContext?.spanId);
    return parent ? `${pathOf(parent)} > ${span.name}` : span.name;
  };
  return spans
    .map((span) => ({ path: pathOf(span), status: span.status.code, attributes: span.attributes }))
    .sort((a, b) => a.path.localeCompare(b.path));
}

async function main() {
  const first = await request('first', () => pool.connect());
  const second = await request('second', () => pool.connect());
  await readMetrics('full');
  const queued = [
    request('promise', () => pool.query('SELECT 1')),
    request('callback', () => new Promise((resolve) => pool.query('SELECT 2', resolve))),
  ];
  first.release();
  await readMetrics('one still waits');
  await Promise.all(queued);
  second.release();
  const removed = new Promise((resolve) => pool.once('remove', resolve));
  // A failed `pool.query` would cost pg.Pool a connection and not us, so this one is given up by hand.
  await request('failing', async () => {
    const client = await pool.connect();
    await client.query('SELECT 1 / 0').catch((error) => client.release(error));
  });
  await removed;
  await readMetrics('one was removed');
  await Promise.all([new Promise((resolve) => pool.once('remove', resolve)), pool.end()]);
  await readMetrics('ended');
  console.log(JSON.stringify({ spans: readSpans(), readings }));
}

void main();
