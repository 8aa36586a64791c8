/** A function or class of this package that a user calls. */
export type PublicFunction = CallableFunction | NewableFunction;

/**
 * Extra room in a stack for this package's own frames, which alone can fill V8's default of ten.
 */
const OWN_FRAMES = 15;

/** Finds the package's folder in a frame of this file. In a bundle it finds nothing. */
const OWN_FOLDER = /[^\s(@]*[\\/](?=guards[\\/]stack\.[jt]s\b)/;

/** Matches a frame of the runtime, such as `new Promise`, which may stand between two of ours. */
const BUILT_IN = /[ (]node:|\((?:<anonymous>|native|index \d+|native:\d+:\d+)\)$|\[native code]$/;

/** Matches a frame of pg.Pool, through whose `connect` and `query` our `Pool` is called. */
const IN_PG_POOL = /[\\/]node_modules[\\/]pg-pool[\\/]/;

/**
 * The current stack without this package's frames, so that it starts at the user's own code.
 *
 * Our frames are normally recognised by their path. In a bundle all code has the same path, so
 * there the stack starts at the caller of the first of `entries` that is on it.
 */
export function captureStack(...entries: (PublicFunction | undefined)[]): string {
  const frames = captureFrames(undefined);
  const ownFolder = OWN_FOLDER.exec(frames[0] ?? '')?.[0];
  if (ownFolder !== undefined) {
    const isUsers = (frame: string): boolean =>
      !frame.includes(ownFolder) && !BUILT_IN.test(frame) && !IN_PG_POOL.test(frame);
    const start = Math.max(frames.findIndex(isUsers), 0);
    return frames.slice(start).join('\n');
  }
  for (const entry of [...entries, captureStack]) {
    if (entry === undefined) continue;
    const callers = captureFrames(entry);
    if (callers.length > 0) return callers.join('\n');
  }
  return frames.join('\n');
}

/**
 * The frames that led to the call of `entry`, or none if `entry` is not on the stack. With no
 * `entry`, it gives every frame.
 */
function captureFrames(entry: PublicFunction | undefined): string[] {
  const limit: unknown = Error.stackTraceLimit;
  // Where the built-ins are frozen, an assignment would throw, but `Reflect.set` returns `false`.
  const raised =
    typeof limit === 'number' && Reflect.set(Error, 'stackTraceLimit', limit + OWN_FRAMES);
  const error = new Error();
  if (entry !== undefined) Error.captureStackTrace?.(error, entry);
  if (raised) Error.stackTraceLimit = limit;
  // A custom `Error.prepareStackTrace` can make `stack` any kind of value.
  const stack: unknown = error.stack;
  if (typeof stack !== 'string') return [];
  // V8 puts an `Error` line above the frames.
  return stack.split('\n').filter((line) => !/^(Error:? *)?$/.test(line));
}
