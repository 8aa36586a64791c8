/** A function or class of this package that a user calls. */
export type PublicFunction = CallableFunction | NewableFunction;

/** Room for this package's own frames, which alone can fill the ten that V8 keeps by default. */
const OWN_FRAMES = 15;

/** The end of the path to the package's modules, as a frame of this file gives it. */
const OWN_FOLDER = /[^\s(@]*[\\/](?=guards[\\/]stack\.[jt]s\b)/;

/** A frame of the runtime, such as `new Promise`, which may stand between two of ours. */
const BUILT_IN = /[ (]node:|\((?:<anonymous>|native|index \d+|native:\d+:\d+)\)$|\[native code]$/;

/**
 * The frames that led here, from the user's own. In a bundle no path tells our frames from the
 * user's, so there it starts at the caller of the first of `entries` that is on the stack.
 */
export function captureStack(...entries: (PublicFunction | undefined)[]): string {
  const frames = framesBelow(undefined);
  const folder = OWN_FOLDER.exec(frames[0] ?? '')?.[0];
  if (folder !== undefined) {
    const first = frames.findIndex((frame) => !frame.includes(folder) && !BUILT_IN.test(frame));
    return frames.slice(Math.max(first, 0)).join('\n');
  }
  for (const entry of [...entries, captureStack]) {
    const callers = entry === undefined ? [] : framesBelow(entry);
    if (callers.length > 0) return callers.join('\n');
  }
  return frames.join('\n');
}

/** Every frame, or those that called `entry`: none if it is not on the stack. */
function framesBelow(entry: PublicFunction | undefined): string[] {
  const limit: unknown = Error.stackTraceLimit;
  // `Reflect.set` does not throw where the built-ins are frozen.
  const raised =
    typeof limit === 'number' && Reflect.set(Error, 'stackTraceLimit', limit + OWN_FRAMES);
  const error = new Error();
  if (entry !== undefined) Error.captureStackTrace?.(error, entry);
  if (raised) Error.stackTraceLimit = limit;
  // A custom `Error.prepareStackTrace` can make it anything.
  const stack: unknown = error.stack;
  if (typeof stack !== 'string') return [];
  // V8 puts an `Error` line above the frames.
  return stack.split('\n').filter((line) => !/^(Error:? *)?$/.test(line));
}
