// Finds the user's lines for the message of a `DeadlockError`.
//
// The stack at the moment of a checkout is not always enough. Given `await db.transaction(work)`,
// an ORM checks out from a promise callback of its own, whose stack has no frame of the user's. So
// we also capture a stack at every `await` and `then`, and keep the last few that led to the
// running code. The user's line is in one of them.

/** An object on which `Error.captureStackTrace` has put the stack of one `await` or `then`. */
interface Origin {
  readonly stack?: unknown;
}

/**
 * How the running code came to run, newest first: the `await` or `then` that scheduled it, then
 * the one that scheduled the code which contained that, and so on.
 */
export type Origins = readonly Origin[];

/** Where a lock or lease was asked for. */
export interface CallSite {
  /** The stack of the call itself. */
  readonly stack: string;
  /** Where to look for the user's lines if `stack` has none. */
  readonly origins: Origins;
}

// These limits reach the user's code through each ORM that is tested. They also bound the memory
// that a long-lived task retains.
const ORIGINS_KEPT = 8;
const FRAMES_KEPT = 20;

/** Matches a frame that has a line number, which built-ins such as `Promise.then` lack. */
const HAS_LINE_NUMBER = /:\d/;
/** Matches a frame in one of Node's own modules or in an installed package. */
const IN_NODE_OR_PACKAGE = /[ (]node:|[\\/]node_modules[\\/]/;

/**
 * Returns `earlier` with the current stack added at the front. That stack starts at the caller of
 * `hook`. V8 turns it into text only if it is ever read.
 */
export function withOrigin(earlier: Origins, hook: CallableFunction): Origins {
  const origin: Origin = {};
  const limit = Error.stackTraceLimit;
  // Unlike an assignment, `Reflect.set` does not throw where the built-ins are frozen.
  Reflect.set(Error, 'stackTraceLimit', FRAMES_KEPT);
  Error.captureStackTrace(origin, hook);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return [origin, ...earlier.slice(0, ORIGINS_KEPT - 1)];
}

/**
 * Returns the user's frames from the newest stack that has any. If no stack has, it returns the
 * whole stack of the call.
 */
export function userFrames({ stack, origins }: CallSite): string {
  for (const candidate of [{ stack }, ...origins]) {
    const frames = String(candidate.stack).split('\n').filter(isUserFrame);
    if (frames.length > 0) return frames.join('\n');
  }
  return stack;
}

function isUserFrame(frame: string): boolean {
  return HAS_LINE_NUMBER.test(frame) && !IN_NODE_OR_PACKAGE.test(frame);
}
