const WARM_UP_MS = 250;
/** Long enough to take in several garbage collections. */
const SLICE_MS = 40;

/** Warms up `run(count)`, and gives a function that samples the nanoseconds of one operation. */
export async function sampler(run, least = 100, operationsEach = 1) {
  let count = least;
  const sample = async () => {
    const start = performance.now();
    await run(count);
    const ms = (performance.now() - start) / count;
    count = Math.max(least, Math.min(Math.ceil(SLICE_MS / ms), 10 * count));
    return { each: (ms * 1e6) / operationsEach };
  };
  const warm = performance.now() + WARM_UP_MS;
  while (performance.now() < warm) await sample();
  return sample;
}

/** Samples `callers` concurrent copies of `loop`, which each go round while `work.left-- > 0`. */
export function callersSampler(loop, callers) {
  const run = (count) => {
    const work = { left: count };
    return Promise.all(Array.from({ length: callers }, () => loop(work)));
  };
  // Several turns each, so that the figure is for a steady line and not for filling it.
  return sampler(run, Math.max(100, 8 * callers));
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
