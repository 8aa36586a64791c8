// Finds the user's lines for the message of a `DeadlockError`.
//
// The stack at the moment of a checkout is not always enough. Given `await db.transaction(work)`,
// an ORM checks out from a promise callback of its own, whose stack has no frame of the user's. So
// we also capture a stack at every `await` and `then`, and keep those that led to the running
// code, back to the latest one that has a frame of the user's.

import { captureStack } from '../guards/stack.js';

/** An object on which `Error.captureStackTrace` has put the stack of one `await` or `then`. */
interface Origin {
  readonly stack?: unknown;
  /**
   * The user's frames in `stack`, once they have been looked for. It is empty if there are none.
   */
  userFrames?: string;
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

/**
 * A list of this length is cut down to the one origin that matters. That bounds the memory of a
 * long-lived task, and it is done seldom because V8 must turn stacks into text for it.
 */
const MAX_ORIGINS = 16;

/** This is deep enough to reach the user's code through each ORM that is tested. */
const FRAMES_KEPT = 40;

/** Matches a frame that has a line number, which built-ins such as `Promise.then` lack. */
const HAS_LINE_NUMBER = /:\d/;
/** Matches a frame in one of Node's own modules or in an installed package. */
const IN_NODE_OR_PACKAGE = /[ (]node:|[\\/]node_modules[\\/]/;

/** Captures the place of the current call, in code that `origins` led to. */
export function captureSite(origins: Origins): CallSite {
  return { stack: withDeepStacks(() => captureStack()), origins };
}

function withDeepStacks<R>(capture: () => R): R {
  const limit = Error.stackTraceLimit;
  // Unlike an assignment, `Reflect.set` does not throw where the built-ins are frozen.
  Reflect.set(Error, 'stackTraceLimit', FRAMES_KEPT);
  try {
    return capture();
  } finally {
    Reflect.set(Error, 'stackTraceLimit', limit);
  }
}

/**
 * Returns `earlier` with the current stack added at the front. That stack starts at the caller of
 * `hook`. V8 turns it into text only if it is ever read.
 */
export function withOrigin(earlier: Origins, hook: CallableFunction): Origins {
  const origin: Origin = {};
  withDeepStacks(() => Error.captureStackTrace(origin, hook));
  if (earlier.length < MAX_ORIGINS) return [origin, ...earlier];
  const latestOfUser = earlier.find(hasUserFrames);
  return latestOfUser === undefined ? [origin] : [origin, latestOfUser];
}

/**
 * Returns the user's frames from the newest stack that has any. If no stack has, it returns the
 * whole stack of the call.
 */
export function userFrames({ stack, origins }: CallSite): string {
  const candidates: Origins = [{ stack }, ...origins];
  return candidates.find(hasUserFrames)?.userFrames ?? stack;
}

function hasUserFrames(origin: Origin): boolean {
  origin.userFrames ??= String(origin.stack).split('\n').filter(isUserFrame).join('\n');
  return origin.userFrames !== '';
}

function isUserFrame(frame: string): boolean {
  return HAS_LINE_NUMBER.test(frame) && !IN_NODE_OR_PACKAGE.test(frame);
}
