// Generic code over the package, as a library that emits declarations would write it. No casts.

import {
  type AnyGuard,
  contextGuard,
  type ContextKey,
  defer,
  defineGuard,
  dismissible,
  type Guard,
  guard,
  type Guardable,
  type Lockable,
  type Mutex,
  runMain,
  ScopedBuilder,
  type ScopedCallback,
  scopedOperation,
  SharedGuard,
  statedGuard,
  StatedScope,
  type StateHandlers,
  withContext,
  withContextScoped,
  withScoped,
} from 'foundation-utils';

const noop = () => {};
const later = async () => {};

// A sync frame around any work gives that work's own type.

export const under = <T, R>(key: ContextKey<T>, value: T, work: () => R): R =>
  withContextScoped(key, value, work);
export const twice = <R>(key: ContextKey<number>, work: () => R): R =>
  withContextScoped(key, 1, () => withContextScoped(key, 2, work));
export const borrow = <T, R>(lender: ScopedCallback<T>, work: (value: T) => R): R =>
  lender.withScope(work);
export const around = <T, R>(value: T, end: (value: T) => void, work: (value: T) => R): R =>
  guard(value, end).withScope(work);
export const timed = <R>(work: (start: Date) => R): R => withScoped(() => new Date(), work, noop);
export const boxed = <T, R>(value: T, work: (box: { value: T }) => R): R =>
  scopedOperation({ setup: () => ({ value }), work, cleanup: noop });
export const holding = <T, R>(held: Guard<T>, work: (held: Guard<T>) => R): R =>
  withContext(held, work);
export const closing = <R>(file: Disposable, work: () => R): R => withContext(file, work);
export const run = <All extends unknown[], R>(
  steps: ScopedBuilder<All>,
  work: (all: All) => R,
): R => steps.execute(work);
export const single = <T, R>(value: T, work: (value: T) => R): R =>
  new ScopedBuilder().withResource(value, noop).execute(([only]) => work(only));
export const bounded = <R extends object>(held: Guard<string>, work: () => R): R =>
  held.withScope(work);

// Async forms.

export const underLater = <R>(key: ContextKey<number>, work: () => Promise<R>): Promise<R> =>
  withContextScoped(key, 1, work);
export const underEither = async <R>(key: ContextKey<0>, work: () => R | Promise<R>): Promise<R> =>
  withContextScoped(key, 0, work);
/* oxlint-disable typescript/await-thenable, typescript/return-await -- `R` may be a promise. */
export const settled = async <R>(key: ContextKey<0>, work: () => R): Promise<Awaited<R>> =>
  await withContextScoped(key, 0, work);
export const ran = async <R>(steps: ScopedBuilder<[0]>, work: () => R): Promise<Awaited<R>> =>
  await steps.execute(work);
/* oxlint-enable typescript/await-thenable, typescript/return-await */
export const opened = <T, R>(open: () => Promise<T>, work: (value: T) => Promise<R>): Promise<R> =>
  withScoped(open, work, later);
export const awaited = async <T, R>(
  open: () => T | Promise<T>,
  work: (value: T) => R,
): Promise<R> => {
  const result = await withScoped(async () => open(), work, noop);
  return result;
};
export const runLater = <All extends unknown[], R>(
  steps: ScopedBuilder<All, true>,
  work: (all: All) => Promise<R>,
): Promise<R> => steps.execute(work);
export const locked = async <T, R>(mutex: Mutex<T>, work: (value: T) => R): Promise<R> =>
  withContext(await mutex.lock(), (held) => work(held.value));
export const factoryOf = <T>(acquire: () => Promise<T>, release: (value: T) => void) =>
  defineGuard({ acquire, release });
export async function fromFactory<T>(acquire: () => Promise<T>): Promise<T> {
  using held = await factoryOf(acquire, noop)();
  return held.resource;
}

export const factoryWith = <Args extends unknown[], T>(acquire: (...args: Args) => Promise<T>) =>
  defineGuard({ acquire, release: noop });
export const factoryByKey = <Key>(acquire: (key: Key) => string) =>
  defineGuard({ acquire, initial: 'a', states: { a: noop } });
export const share = <L extends Lockable>(lock: L): SharedGuard<L> => new SharedGuard(lock);
export const shareMutex = <T>(lock: Mutex<T>): SharedGuard<Mutex<T>> => new SharedGuard(lock);
export const program = <R>(main: (signal: AbortSignal) => R): Promise<void> => runMain(main);

// Either kind of guard.

export const mixed: AnyGuard<number>[] = [
  guard(1, noop),
  guard(2, later),
  dismissible(3, (): void | Promise<void> => {}),
  statedGuard(4, 'a', { a: later }),
];
export const widen = <T, C>(held: Guard<T, C>): AnyGuard<T> => held;
export async function consume<T, R>(given: AnyGuard<T>, work: (value: T) => R): Promise<R> {
  await using held = given;
  return await held.withScope(work);
}

// Scopes and builders.

export const track = <T, S extends PropertyKey>(
  scope: StatedScope<S>,
  value: T,
  handlers: StateHandlers<T, S>,
): T => scope.add(value, handlers);
export const obtain = <T, S extends string>(
  scope: StatedScope<S>,
  make: () => Promise<T>,
  handlers: StateHandlers<T, S>,
): Promise<T> => scope.acquire(make, handlers);
export const adopt = <S, D extends Guardable>(scope: StatedScope<S>, value: D): D =>
  scope.use(value);
export const obtainNow = <S, D extends Disposable>(scope: StatedScope<S>, make: () => D): D =>
  scope.acquire(make);
export const obtainLater = <S, D extends AsyncDisposable>(
  scope: StatedScope<S>,
  make: () => Promise<D>,
): Promise<D> => scope.acquire(make);
export const obtainGuard = <S, T>(scope: StatedScope<S>, make: () => Guard<T>): T =>
  scope.acquire(make).resource;
export const atEnd = <S>(scope: StatedScope<S>, cleanup: (state: S) => void): void =>
  scope.defer(cleanup);
export const limited = <S>(state: S, cleanupTimeoutMs?: number): StatedScope<S> =>
  new StatedScope(state, { cleanupTimeoutMs });
export const undoable = <T, R>(make: () => Guard<T>, work: (value: T) => R): R =>
  new ScopedBuilder()
    .withRollback(make)
    .execute(([made]) => work(made.resource), { rollbackOnCleanupError: false });
export const undoableLater = async <T, R>(
  make: () => Promise<AnyGuard<T>>,
  work: (value: T) => Promise<R>,
): Promise<R> => new ScopedBuilder().withRollback(make).execute(([made]) => work(made.resource));
export const withUndo = <All extends unknown[], G extends AnyGuard<unknown>>(
  steps: ScopedBuilder<All>,
  make: (earlier: Readonly<All>) => G,
) => steps.withRollback(make);
export const stated = <T, S extends string>(value: T, first: S, all: StateHandlers<T, S, void>) =>
  statedGuard(value, first, all);

// What is inferred here must be nameable in the declarations.

export const withLog = <All extends unknown[], Async extends boolean, Named>(
  steps: ScopedBuilder<All, Async, Named>,
) => steps.withSetup((): string[] => [], noop).as('log');
export const withNamed = <Name extends string, T>(name: Name, value: T) =>
  new ScopedBuilder().withResource(value, noop).as(name);
export const withAny = <Made, C>(make: () => Made, undo: () => C) =>
  new ScopedBuilder().withRollback(make, undo).withSetup(make, undo);
export const withHeld = <G extends Guardable>(make: () => G) => new ScopedBuilder().withGuard(make);
export const built = <All extends unknown[], Async extends boolean>(b: ScopedBuilder<All, Async>) =>
  b.build();
export const ended = <C>(cleanup: () => C) => defer(cleanup).cleanupNow();
export const scoped = <T, R, C>(make: () => T, work: () => R, cleanup: () => C) =>
  withScoped(make, work, cleanup);
export const disposing = <T, R>(value: T, work: (value: T) => R) => withContext(value, work);
export const passing = <T>(value: Promise<T>) => withContext(value, noop);
export const setting = <S>(setter: () => S) => contextGuard(1, setter, noop);
export const methods = { define: defineGuard, add: new StatedScope('a').add.bind(null) };

// No result is `any`, nor any wider than it should be.

type Same<A, B> =
  (<X>() => X extends A ? 1 : 2) extends <X>() => X extends B ? 1 : 2 ? true : false;
declare function is<Wanted>(): <Got>(
  got: Got,
  ...same: Same<Got, Wanted> extends true ? [] : [0]
) => void;
declare const key: ContextKey<number>;
declare const query: PromiseLike<string> & { where(): void };
declare const count: number;

export async function results() {
  // @ts-expect-error The check itself can fail.
  is<number>()(JSON.parse(''));
  is<number>()(withContextScoped(key, 1, () => count));
  is<Promise<number>>()(withContextScoped(key, 1, async () => count));
  is<Promise<string>>()(withContextScoped(key, 1, () => query));
  is<number | Promise<string>>()(defer(noop).withScope(() => count || query));
  is<unknown>()(defer(noop).withScope((): unknown => count));
  is<number>()(withContext(count, (value) => value));
  is<Promise<number>>()(scoped(later, () => count, noop));
  is<number>()(disposing(defer(noop), () => count));
  is<Promise<void>>()(ended(later));
  is<number>()(run(withNamed('count', count), ([first]) => first));
  is<string[]>()(withLog(withNamed('count', count)).execute(({ log }) => log));
  is<number>()(withLog(withNamed('count', count)).build().resource.count);
  is<Guard<[number], Promise<void>>>()(await built(new ScopedBuilder().withResource(count, later)));
  const boxes = defineGuard({ acquire: <T>(value: T) => ({ value }), release: (box) => box.value });
  is<{ value: unknown }>()(boxes(count).resource);
  const words = defineGuard({
    acquire: async <T extends string>(word: T) => [word],
    release: noop,
  });
  is<string[]>()((await words('a')).resource);
  is<Promise<string>>()(new StatedScope(0).acquire(() => query, noop));
}
