const WARM_UP_MS = 250;
/** Long enough to take in several garbage collections. */
const SLICE_MS = 40;
const PLAIN_WARM_UP = 20_000;
const PLAIN_COUNT = 240_000;

/** Warms up `run(count)`, and gives a function that samples the nanoseconds of one operation. */
export async function sampler(run, least = 100, operationsEach = 1) {
  let count = least;
  const sample = async () => {
    const start = performance.now();
    await run(count);
    const ms = (performance.now() - start) / count;
    count = Math.max(least, Math.min(Math.ceil(SLICE_MS / ms), 10 * count));
    return (ms * 1e6) / operationsEach;
  };
  const warm = performance.now() + WARM_UP_MS;
  while (performance.now() < warm) await sample();
  return sample;
}

/** Samples `callers` concurrent copies of `loop`, which each go round while `work.left-- > 0`. */
export function callersSampler(loop, { callers, plain }) {
  const caller = plain ? oneCallEach(loop) : loop;
  const run = (count) => {
    const work = { left: count };
    return Promise.all(Array.from({ length: callers }, () => caller(work)));
  };
  // Several turns each, so that the figure is for a steady queue and not for filling it.
  return plain ? () => timeOnce(run) : sampler(run, Math.max(100, 8 * callers));
}

/** Makes each time round `loop` an async call of its own, as a request handler's is. */
function oneCallEach(loop) {
  return async (work) => {
    while (work.left-- > 0) await loop({ left: 1 });
  };
}

async function timeOnce(run) {
  await run(PLAIN_WARM_UP);
  const start = performance.now();
  await run(PLAIN_COUNT);
  return ((performance.now() - start) * 1e6) / PLAIN_COUNT;
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
