// `TaskHolds` needs two facts about a promise that the promise hooks do not report: which built-in
// made it, and what kind of value it has. Both are read here from text that V8 and Node print.

import type { inspect as nodeInspect } from 'node:util';
import type { Origins } from './call-site.js';

/**
 * Matches the top of the stack of a promise that `then` made:
 *
 *     Error
 *         at ... (node:internal/...)      any number of frames, from Node's calling of the hooks
 *         at Promise.then (<anonymous>)
 */
const MADE_BY_THEN = /^.*\n(?:.*node:.*\n)*\s*at Promise\.then .*/;

/** Matches the same, when the next frame shows that `all` or `allSettled` called `then`. */
const MADE_BY_ALL = new RegExp(MADE_BY_THEN.source + /\n\s*at \w+\.all(?:Settled)? /.source);

/**
 * Says which built-in made the promise that has these origins. The answer is `all` for the `then`
 * that `Promise.all` or `Promise.allSettled` calls on each of its inputs, `then` for any other call
 * of `then`, and `undefined` for an `await`.
 *
 * V8 must format a stack to answer, so call this only when a hold depends on the answer. Calling it
 * for every job makes an `await` under the detector take about 1.7 times as long.
 */
export function madeBy(origins: Origins): 'then' | 'all' | undefined {
  const stack = String(origins[0]?.stack);
  if (MADE_BY_ALL.test(stack)) return 'all';
  if (MADE_BY_THEN.test(stack)) return 'then';
  return undefined;
}

/** Matches `Promise {` and the space after it, which `inspect` prints before the value. */
const PROMISE_OPENING = /^[^{]*\{\s*/;
/** Matches the `[` of an array, and not that of a label such as `[Function: f]`. */
const ARRAY_OPENING = /^\[(?=[\s\]])\s*/;
/** Matches an iterator result up to its value: `{ value:` or `{ done: false, value:`. */
const ITERATOR_RESULT_OPENING = /^\{\s*(?:done: \w+,\s*)?value:\s*/;
/** Matches how an object, array or function starts: `{` or `[`, perhaps after a class name. */
const OBJECT_OPENING = /^(?:[\w$]+ )?[[{]/;

/**
 * Whether `promise` was fulfilled with an object. `events.once` wraps what was emitted in an array,
 * and an iterator wraps each item in `{ value, done }`. For those two shapes the answer is about
 * the first thing inside the wrapper.
 *
 * It uses `inspect` because nothing else can read a promise's value synchronously. An object that
 * prints in a form of its own, such as a `Map`, a `Buffer` or an `Error`, is not recognised.
 */
export function carriesObject(promise: Promise<unknown>, inspect: typeof nodeInspect): boolean {
  const printed = inspect(promise, { depth: 1, customInspect: false, colors: false });
  if (!PROMISE_OPENING.test(printed)) return false;
  const value = printed.replace(PROMISE_OPENING, '');
  const wrapper = ARRAY_OPENING.test(value) ? ARRAY_OPENING : ITERATOR_RESULT_OPENING;
  return OBJECT_OPENING.test(value.replace(wrapper, ''));
}
