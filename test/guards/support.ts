import { promiseHooks } from 'node:v8';

/** A promise that the test settles by hand. */
export function gate<T = void>() {
  let open!: (value: T) => void;
  let fail!: (error: unknown) => void;
  const promise = new Promise<T>((resolve, reject) => {
    open = resolve;
    fail = reject;
  });
  return { promise, open, fail };
}

/** Lets every promise callback that is ready run. It needs no timer, so fake ones do not stop it. */
export async function flush(): Promise<void> {
  for (let turn = 0; turn < 30; turn++) await Promise.resolve();
}

/** Watches a promise, and keeps its rejection from being an unhandled one. */
export function watch<T>(promise: PromiseLike<T>) {
  const seen: { state: string; value?: T; error?: unknown } = { state: 'pending' };
  promise.then(
    (value) => Object.assign(seen, { state: 'resolved', value }),
    (error: unknown) => Object.assign(seen, { state: 'rejected', error }),
  );
  return seen;
}

export function raise(error: unknown): never {
  throw error;
}

/** What `task` throws, which may be `undefined`. */
export function thrownBy(task: () => unknown): unknown {
  try {
    task();
  } catch (error) {
    return error;
  }
  throw new Error('Expected a throw');
}

/** What `promise` rejects with. */
export function rejectionOf(promise: PromiseLike<unknown>): PromiseLike<unknown> {
  return promise.then(
    () => raise(new Error('Expected a rejection')),
    (error: unknown) => error,
  );
}

/** The errors in a `SuppressedError` chain, newest first. */
export function chainOf(error: unknown): unknown[] {
  const errors: unknown[] = [];
  let rest = error;
  for (; (rest as Error | undefined)?.name === 'SuppressedError';) {
    errors.push((rest as SuppressedError).error);
    rest = (rest as SuppressedError).suppressed;
  }
  return [...errors, rest];
}

export function promisesMadeBy(task: () => unknown): number {
  let count = 0;
  const stop = promiseHooks.onInit(() => count++);
  try {
    task();
  } finally {
    stop();
  }
  return count;
}

/** A thenable that is not a promise, and does nothing until it is awaited. */
export function lazy<T>(start: () => T): PromiseLike<T> {
  // oxlint-disable-next-line unicorn/no-thenable
  return { then: (resolve, reject) => new Promise<T>((go) => go(start())).then(resolve, reject) };
}

/** Passes a value that the types refuse, as untyped code would. */
export function untyped(value: unknown): never {
  return value as never;
}
