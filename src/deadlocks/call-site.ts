/** Stacks that were captured as the running code was scheduled, and so on back, nearest first. */
export type Origins = readonly { readonly stack?: unknown }[];

/** Where a lock or lease was asked for. */
export interface CallSite {
  readonly stack: string;
  /** An ORM asks from a job of its own, whose stack has no frame of the user. One of these does. */
  readonly origins: Origins;
}

/** Enough for the ORMs that are tested, and a bound on what a long-lived task retains. */
const [ORIGINS_KEPT, FRAMES_KEPT] = [8, 20];

/** Puts the stack that called `hook` before `earlier`. V8 formats it only if it is ever read. */
export function withOrigin(earlier: Origins, hook: CallableFunction): Origins {
  const [origin, limit] = [{}, Error.stackTraceLimit];
  // `Reflect.set` does not throw where the built-ins are frozen.
  Reflect.set(Error, 'stackTraceLimit', FRAMES_KEPT);
  Error.captureStackTrace(origin, hook);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return [origin, ...earlier.slice(0, ORIGINS_KEPT - 1)];
}

/** Which built-in made the promise that has these origins: neither, if an `await` did. */
export function madeBy([origin]: Origins): 'then' | 'all' | undefined {
  const made = /^.*\n(?:.*node:.*\n)*\s*at Promise\.then .*(\n\s*at \w+\.all(?:Settled)? )?/.exec(
    String(origin?.stack),
  );
  return made === null ? undefined : made[1] === undefined ? 'then' : 'all';
}

/** The nearest frames that are not the runtime's or a package's. With none, the whole stack. */
export function userFrames({ stack, origins }: CallSite): string {
  for (const candidate of [{ stack }, ...origins]) {
    const frames = String(candidate.stack)
      .split('\n')
      .filter((frame) => /:\d/.test(frame) && !/[ (]node:|[\\/]node_modules[\\/]/.test(frame));
    if (frames.length > 0) return frames.join('\n');
  }
  return stack;
}
