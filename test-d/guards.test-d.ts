import { expectAssignable, expectError, expectNotAssignable, expectType } from 'tsd';
import {
  type AnyGuard,
  ContextGuard,
  contextGuard,
  defer,
  defineGuard,
  dismissible,
  DismissibleGuard,
  Guard,
  guard,
  GuardConsumedError,
  type GuardFactory,
  type GuardTracker,
  NoOpGuard,
  type OpenGuard,
  ResourceGuard,
  type ScopedCallback,
  type ScopedGuard,
  StatedGuard,
  statedGuard,
  type StateHandlers,
  trackGuards,
  VERSION,
  withContext,
} from 'foundation-utils';
import * as guardsEntry from 'foundation-utils/guards';

interface File {
  readonly path: string;
}
type Fate = 'discard' | 'publish';

declare const file: File;
declare const fate: Fate;
declare const needed: boolean;
declare function close(file: File): void;
declare function closeLater(file: File): Promise<void>;
declare function closeSoonerOrLater(file: File): void | Promise<void>;
declare function closeByThenable(file: File): PromiseLike<number>;
declare function closeUntyped(file: File): any;
declare function closeUnknown(file: File): unknown;
declare function fail(file: File): never;

expectType<string>(VERSION);
expectType<'ERR_GUARD_CONSUMED'>(new GuardConsumedError().code);
expectType<typeof Guard>(guardsEntry.Guard);
expectNotAssignable<keyof typeof guardsEntry>('Mutex');

// A guard infers its resource, and its methods follow its cleanup.
{
  const sync = guard(file, (resource) => expectType<File>(resource));
  expectType<Guard<File>>(sync);
  expectType<Guard<File>>(new Guard(file, close));
  expectType<File>(sync.resource);
  expectType<File>(sync.intoInner());
  expectType<boolean>(sync.disposed);
  expectType<void>(sync.cleanupNow());
  expectType<string>(sync.withScope(({ path }) => path));
  expectType<Promise<string>>(sync.withScope(async ({ path }) => path));
  expectError((sync.resource = 1));
  expectError((sync.disposed = true));
  expectError(guard(file));
  expectError(guard(1, close));

  const later = guard(file, closeLater);
  expectType<Promise<void>>(later.cleanupNow());
  expectType<Promise<string>>(later.withScope(({ path }) => path));
  expectType<Promise<string>>(later.withScope(async ({ path }) => path));
  expectType<void | Promise<void>>(guard(file, closeSoonerOrLater).cleanupNow());

  expectAssignable<ScopedCallback<File>>(sync);
  expectAssignable<ScopedCallback<File, true>>(later);
  expectNotAssignable<ScopedCallback<File>>(later);
  expectType<Guard<undefined>>(defer(() => {}));
  expectError(defer(close));
}

// A cleanup that is or may be async needs `await using`.
{
  // @ts-expect-error
  using _async = guard(file, closeLater);
  // @ts-expect-error
  using _maybe = guard(file, closeSoonerOrLater);
  // @ts-expect-error
  using _thenable = guard(file, closeByThenable);
  // @ts-expect-error
  using _deferred = defer(async () => {});
  // @ts-expect-error
  using _dismissible = dismissible(file, closeLater);
  // @ts-expect-error
  using _borrowed = new ResourceGuard(file, closeLater);
  // @ts-expect-error
  using _stated = new StatedGuard(file, fate, closeLater);
  // @ts-expect-error
  using _mapped = statedGuard(file, 'discard', { discard: close, publish: closeLater });
  // @ts-expect-error
  using _context = contextGuard(file, close, async () => {});
  // @ts-expect-error
  using _setter = new ContextGuard(file, closeLater, () => {});

  await using _a = guard(file, closeLater);
  await using _b = guard(file, closeSoonerOrLater);
  await using _c = guard(file, close);
}

// Cleanups typed `any`, `unknown` or `never` compile under both forms.
{
  using _any = guard(file, closeUntyped);
  using _unknown = guard(file, closeUnknown);
  using _never = guard(file, fail);
  using _mapped = statedGuard(file, 'a', { a: closeUntyped, b: fail, c: null });
  await using _anyAwaited = guard(file, closeUntyped);
  await using _neverAwaited = guard(file, fail);
  expectType<void>(guard(file, closeUntyped).cleanupNow());
  expectType<number>(guard(file, fail).withScope(() => 1));
}

// What a sync cleanup returns does not matter; whether it is async does.
{
  const counting = guard(file, () => 1);
  const later = guard(file, closeLater);
  expectAssignable<Guard<File>>(counting);
  expectAssignable<Guard<File>>(guard(file, closeUntyped));
  expectAssignable<Guard<File>>(guard(file, fail));
  const laterCounting = guard(file, async () => 1);
  expectAssignable<Guard<File, Promise<void>>>(laterCounting);
  const stated = new StatedGuard(file, fate, () => 1);
  expectAssignable<StatedGuard<File, Fate>>(stated);
  expectAssignable<Guard<File>>(stated);
  const undoable = dismissible(file, () => 1);
  expectAssignable<DismissibleGuard<File>>(undoable);
  const borrowed = new ResourceGuard(file, () => 1);
  expectAssignable<ResourceGuard<File>>(borrowed);
  const context = contextGuard(file, close, () => 1);
  expectAssignable<ContextGuard<File>>(context);
  expectAssignable<Disposable>(counting);
  expectAssignable<AsyncDisposable>(counting);
  expectAssignable<AsyncDisposable>(later);

  expectNotAssignable<Guard<File>>(later);
  expectNotAssignable<Guard<File, Promise<void>>>(counting);
  expectNotAssignable<Guard<File>>(guard(file, closeSoonerOrLater));
  expectNotAssignable<Guard<File, unknown>>(later);
  expectNotAssignable<Guard<string>>(counting);
  expectNotAssignable<Disposable>(later);
  expectNotAssignable<Guard<File>>(laterCounting);
  expectNotAssignable<StatedGuard<File, Fate>>(new StatedGuard(file, fate, closeLater));
  expectNotAssignable<DismissibleGuard<File>>(dismissible(file, closeLater));
  expectNotAssignable<ResourceGuard<File>>(new ResourceGuard(file, closeLater));
  expectNotAssignable<ContextGuard<File>>(contextGuard(file, close, async () => {}));
}

// A conditional guard is as strict as its real arm.
{
  using sync = needed ? guard(file, close) : new NoOpGuard();
  expectType<File | undefined>(sync.resource);
  expectType<void>(sync.cleanupNow());
  using _context = needed ? contextGuard(file, close, () => {}) : new NoOpGuard();
  await using _later = needed ? guard(file, closeLater) : new NoOpGuard();
  // @ts-expect-error
  using _forgotten = needed ? guard(file, closeLater) : new NoOpGuard();
  // @ts-expect-error
  using _deferred = needed ? defer(async () => {}) : new NoOpGuard();
}

// States.
{
  const counted = new StatedGuard(file, 0, (resource, state) => {
    expectType<File>(resource);
    expectType<number>(state);
  });
  expectType<StatedGuard<File, number>>(counted);
  expectError(counted.setState('1'));
  expectError((counted.state = 1));

  const finish = (_resource: File, _state: Fate): void => {};
  expectType<StatedGuard<File, Fate>>(new StatedGuard(file, 'discard', finish));
  expectType<StatedGuard<File, Fate>>(
    new StatedGuard(file, 'discard', (_file, _state: Fate) => {}),
  );
  expectType<StatedGuard<File, boolean>>(new StatedGuard(file, false, close));
  expectType<StatedGuard<File, Fate>>(new StatedGuard(file, fate, (_file, _state) => {}));
  expectError(new StatedGuard(file, 'dicsard', finish));

  const mapped = statedGuard(file, 'discard', {
    discard: (resource) => expectType<File>(resource),
    publish: null,
  });
  expectType<StatedGuard<File, Fate>>(mapped);
  expectType<Fate>(mapped.state);
  expectType<StatedGuard<File, Fate, Promise<void>>>(
    statedGuard(file, 'discard', { discard: close, publish: closeLater }),
  );
  expectType<StatedGuard<File, Fate>>(
    statedGuard(file, 'discard', { discard: () => [1], publish: (resource) => resource }),
  );
  expectType<StatedGuard<File, Fate>>(
    statedGuard<File, Fate>(file, fate, { discard: closeUntyped, publish: () => new Date() }),
  );
  expectType<StatedGuard<File, Fate, Promise<void>>>(
    statedGuard<File, Fate>(file, fate, { discard: closeUntyped, publish: closeSoonerOrLater }),
  );
  expectType<StatedGuard<File, 0 | 1, Promise<void>>>(
    statedGuard(file, 0, { 0: closeLater, 1: null }),
  );
  expectError(mapped.setState('pubilsh'));
  expectError(statedGuard(file, 'dicsard', { discard: close, publish: null }));
  expectError(statedGuard<File, Fate>(file, 'discard', { discard: close }));
  expectError(statedGuard(file, fate, { discard: close }));
  expectError(statedGuard(file, 'discard', { discard: undefined }));
  expectAssignable<StateHandlers<File, Fate>>({ discard: close, publish: null });
  expectNotAssignable<StateHandlers<File, Fate>>({ discard: close });
}

// The other kinds.
{
  expectType<DismissibleGuard<File>>(dismissible(file, close));
  expectType<DismissibleGuard<File>>(new DismissibleGuard(file, close));
  expectType<void>(dismissible(file, close).dismiss());
  expectError(guard(file, close).dismiss());

  expectType<void>(new ResourceGuard(file, close).returnResource());
  expectType<Promise<void>>(new ResourceGuard(file, closeLater).returnResource());
  expectType<File>(new ResourceGuard(file, closeLater).takeOwnership());

  expectType<File>(new ContextGuard(file, close, () => {}).context);
  expectType<ContextGuard<File>>(contextGuard(file, close, () => {}));
  expectType<Promise<ContextGuard<File>>>(contextGuard(file, closeLater, () => {}));
  expectError(contextGuard(1, close, () => {}));
}

// A factory keeps acquire's parameters, the resource, the states and whether it is async.
{
  const open = defineGuard({
    acquire: (path: string, _mode?: number): File => ({ path }),
    release: (resource) => expectType<File>(resource),
  });
  expectType<GuardFactory<[path: string, mode?: number], File, Guard<File>>>(open);
  expectType<Guard<File>>(open('a', 1));
  expectType<Guard<File>>(open.scoped(file));
  expectAssignable<ScopedGuard<File, Guard<File>>>(open);
  expectError(open());
  expectError(open(1));
  expectError(open.scoped('a'));

  const openLater = defineGuard({ acquire: async () => file, release: closeLater });
  expectType<Promise<Guard<File, Promise<void>>>>(openLater());
  expectType<Guard<File, Promise<void>>>(openLater.scoped(file));
  // @ts-expect-error
  using _async = await openLater();
  // @ts-expect-error
  using _notAwaited = openLater();

  const draft = defineGuard({
    acquire: (path: string): File => ({ path }),
    initial: 'discard',
    states: { discard: (resource) => expectType<File>(resource), publish: null },
  });
  expectType<StatedGuard<File, Fate>>(draft('a'));
  expectError(draft('a').setState('pubilsh'));

  const draftLater = defineGuard({
    acquire: async (path: string): Promise<File> => ({ path }),
    initial: 'discard',
    states: { discard: close, publish: async (resource) => expectType<File>(resource) },
  });
  expectType<Promise<StatedGuard<File, Fate, Promise<void>>>>(draftLater('a'));

  // Defaulted parameters make `acquire` depend on its context, as the handlers do.
  const defaulted = defineGuard({
    acquire: (path = 'a') => ({ path }),
    release: (resource) => expectType<{ path: string }>(resource),
  });
  expectType<string>(defaulted().resource.path);
  expectError(defaulted(1));

  const loose = defineGuard({
    acquire: (path = 'a') => ({ path }),
    initial: 'discard',
    states: { discard: closeUntyped, publish: (resource) => resource },
  });
  expectType<StatedGuard<{ path: string }, Fate>>(loose('b'));

  const acquire = (): File => file;
  const generic = defineGuard({
    acquire: <T extends string>(path: T) => ({ path }),
    release: (resource) => expectType<{ path: string }>(resource),
  });
  expectType<string>(generic('a').resource.path);
  expectError(generic(1));
  expectError(defineGuard({ acquire: (path) => ({ path }), release: () => {} }));
  expectError(defineGuard({ acquire }));
  expectError(defineGuard({ acquire, initial: 'dicsard', states: { discard: close } }));
  expectError(defineGuard({ acquire, initial: fate, states: { discard: close } }));
  expectError(defineGuard({ acquire, release: close, initial: 'a', states: { a: close } }));
}

// Tracking.
{
  using tracker = trackGuards();
  expectType<GuardTracker>(tracker);
  expectType<OpenGuard[]>(tracker.open());
  expectType<string[]>(tracker.open().map(({ stack }) => stack));
}

// One type for sync and async guards.
{
  const all: AnyGuard<File>[] = [guard(file, close), dismissible(file, closeLater)];
  await using first = all[0]!;
  expectType<File>(first.resource);
  expectType<string | Promise<string>>(first.withScope(({ path }) => path));
  expectType<string | Promise<string>>(withContext(first, (held) => held.resource.path));
  expectError<AnyGuard<string>>(guard(file, close));
  // @ts-expect-error
  using _plain = first;
}

// A class instance serves as a definition or as a handler map.
{
  class Opener {
    readonly folder = 'tmp';
    acquire(path: string): File {
      return { path };
    }
    release(_file: File): void {}
  }
  class Fates {
    readonly publish = null;
    async discard(_file: File): Promise<void> {}
  }
  expectType<Guard<File>>(defineGuard(new Opener())('a'));
  expectType<StatedGuard<File, Fate, Promise<void>>>(statedGuard(file, 'discard', new Fates()));
  expectError(statedGuard(file, 'keep', new Fates()));

  const acquire = (): File => file;
  const plain = { acquire, release: close };
  const stated = { acquire, initial: 'a' as const, states: { a: closeLater } };
  expectType<AnyGuard<File>>(defineGuard(needed ? plain : stated)());
}

// The async dispose method can be called on a type that has nothing else of a guard.
declare const picked: Pick<Guard<number>, typeof Symbol.asyncDispose>;
expectType<Promise<void>>(picked[Symbol.asyncDispose]());
