import { expectAssignable, expectError, expectNotAssignable, expectType } from 'tsd';
import {
  allErrors,
  CleanupTimeoutError,
  type DeadlockError,
  defer,
  detectDeadlocks,
  dismissible,
  type ExecuteOptions,
  Guard,
  guard,
  Mutex,
  type MutexGuard,
  type Outcome,
  runMain,
  ScopedBuilder,
  scopedOperation,
  StatedScope,
  withContext,
  withScoped,
} from 'foundation-utils';

declare const disposable: Disposable;
declare const asyncDisposable: AsyncDisposable;
declare const signal: AbortSignal;
declare function clean(): void;
declare function cleanLater(): Promise<void>;
declare function cleanSoonerOrLater(): void | Promise<void>;
declare function untyped(): any;
declare function fail(): never;
declare function one(): number;
declare function oneLater(): Promise<number>;

// The tuple grows step by step, and each step sees the earlier resources.
{
  const none = new ScopedBuilder();
  expectType<ScopedBuilder<[], false>>(none);
  const first = none.withResource('a', (resource, outcome) => {
    expectType<string>(resource);
    expectType<Outcome>(outcome);
    if (outcome.ok) expectError(outcome.error);
    else expectType<unknown>(outcome.error);
  });
  expectType<ScopedBuilder<[string], false>>(first);
  const second = first.withSetup(
    ([text]) => text.length,
    (resource) => expectType<number>(resource),
  );
  expectType<ScopedBuilder<[string, number], false>>(second);
  const third = second.withGuard((earlier) => {
    expectType<readonly [string, number]>(earlier);
    return guard(new Date(), clean);
  });
  expectType<ScopedBuilder<[string, number, Guard<Date>], false>>(third);
  const fourth = third.withRollback(
    async ([, , held]) => held.resource,
    (resource) => expectType<Date>(resource),
  );
  expectType<ScopedBuilder<[string, number, Guard<Date>, Date], true>>(fourth);
  expectType<Promise<Date>>(fourth.execute(([, , , date]) => date));

  // @ts-expect-error
  first.withSetup(([, later]) => later, clean);
  expectError(first.withSetup((earlier) => earlier.push('b'), clean));
  expectError(first.withResource(1, (_text: string) => {}));
  expectError(first.withResource(1));
  expectError(first.withGuard(() => 1));
  expectError(first.withGuard(oneLater));
}

// `execute` gives `R` when all is sync, and `Promise<R>` once any callback is async.
{
  const builder = new ScopedBuilder();
  expectType<number>(builder.execute(one));
  expectType<number>(builder.execute(one, { signal }));
  expectType<number>(builder.withResource(oneLater(), clean).execute(one));
  expectType<number>(builder.withSetup(untyped, untyped).execute(one));
  expectType<number>(builder.withSetup(fail, fail).execute(one));
  expectType<number>(builder.withGuard(() => disposable).execute(one));
  expectType<number>(builder.withGuard(() => new Mutex(1).tryLock()).execute(one));
  expectType<number>(builder.withGuard(untyped).execute(one));

  expectType<Promise<number>>(builder.execute(oneLater));
  expectType<Promise<number>>(builder.withResource(1, cleanLater).execute(one));
  expectType<Promise<number>>(builder.withSetup(oneLater, clean).execute(oneLater));
  expectType<Promise<number>>(builder.withSetup(one, cleanLater).execute(one));
  expectType<Promise<number>>(builder.withRollback(one, cleanLater).execute(one));
  expectType<Promise<number>>(builder.withGuard(() => asyncDisposable).execute(one));
  expectType<Promise<number>>(builder.withGuard(() => guard(1, cleanLater)).execute(one));
  expectType<Promise<number>>(
    builder.withResource(1, cleanLater).withSetup(one, clean).execute(one),
  );
  expectType<ScopedBuilder<[MutexGuard<number>], true>>(
    builder.withGuard(() => new Mutex(1).lock()),
  );
  expectType<number | Promise<number>>(builder.withResource(1, cleanSoonerOrLater).execute(one));

  expectAssignable<ExecuteOptions>({ signal: undefined });
  expectError(builder.execute(one, { timeoutMs: 1 }));

  using _sync = new ScopedBuilder().withResource(1, clean);
  await using _async = new ScopedBuilder().withResource(1, cleanLater);
  // @ts-expect-error
  using _forgotten = new ScopedBuilder().withResource(1, cleanLater);
  expectNotAssignable<ScopedBuilder<[number]>>(builder.withResource(1, cleanLater));
}

// Thirty steps still give one flat tuple and a plain `true`.
{
  type Five = [string, number, Date, boolean, Disposable];
  const thirty = new ScopedBuilder()
    .withResource('a', clean)
    .withSetup(([text]) => text.length, clean)
    .withRollback(async ([, count]) => new Date(count), clean)
    .withSetup(([, , date]) => date.getTime() > 0, cleanLater)
    .withGuard(() => disposable)
    .withResource('a', clean)
    .withSetup(([text]) => text.length, clean)
    .withRollback(async ([, count]) => new Date(count), clean)
    .withSetup(([, , date]) => date.getTime() > 0, cleanLater)
    .withGuard(() => disposable)
    .withResource('a', clean)
    .withSetup(([text]) => text.length, clean)
    .withRollback(async ([, count]) => new Date(count), clean)
    .withSetup(([, , date]) => date.getTime() > 0, cleanLater)
    .withGuard(() => disposable)
    .withResource('a', clean)
    .withSetup(([text]) => text.length, clean)
    .withRollback(async ([, count]) => new Date(count), clean)
    .withSetup(([, , date]) => date.getTime() > 0, cleanLater)
    .withGuard(() => disposable)
    .withResource('a', clean)
    .withSetup(([text]) => text.length, clean)
    .withRollback(async ([, count]) => new Date(count), clean)
    .withSetup(([, , date]) => date.getTime() > 0, cleanLater)
    .withGuard(() => disposable)
    .withResource('a', clean)
    .withSetup(([text]) => text.length, clean)
    .withRollback(async ([, count]) => new Date(count), clean)
    .withSetup(([, , date]) => date.getTime() > 0, cleanLater)
    .withGuard(() => disposable);
  expectType<ScopedBuilder<[...Five, ...Five, ...Five, ...Five, ...Five, ...Five], true>>(thirty);
  expectType<Promise<Date>>(thirty.execute((resources) => resources[27]));
}

// One state for many resources.
{
  type Fate = 'undo' | 'keep';
  using scope = new StatedScope<Fate>('undo');
  expectType<Fate>(scope.state);
  expectType<Date>(
    scope.add(new Date(), (resource, state) => {
      expectType<Date>(resource);
      expectType<Fate>(state);
    }),
  );
  expectType<Date>(scope.add(new Date(), { undo: (date) => expectType<Date>(date), keep: null }));
  expectError(scope.setState('kepe'));
  expectError(scope.add(1, { undo: clean }));
  expectError(scope.add(1, { undo: clean, keep: null, other: null }));
  expectError(scope.add(1));

  await using flagged = new StatedScope(false);
  expectType<StatedScope<boolean>>(flagged);
  flagged.add(1, (_resource, state) => expectType<boolean>(state));
  // A map cannot serve states that are not keys.
  expectError(flagged.add(1, { true: clean, false: null }));
  expectError(flagged.add(1, 'clean'));
}

// The one-resource forms.
{
  expectType<string>(
    withScoped(
      one,
      (resource) => resource.toFixed(),
      (resource, outcome) => {
        expectType<number>(resource);
        expectType<Outcome>(outcome);
      },
    ),
  );
  expectType<Promise<string>>(withScoped(oneLater, (resource) => resource.toFixed(), clean));
  expectType<Promise<number>>(withScoped(one, oneLater, clean));
  expectType<Promise<number>>(withScoped(one, one, cleanLater));
  expectError(withScoped(one, one));

  expectType<string>(scopedOperation({ setup: one, work: (n) => n.toFixed(), cleanup: clean }));
  expectType<Promise<number>>(scopedOperation({ setup: oneLater, work: (n) => n, cleanup: clean }));
  expectError(scopedOperation({ setup: one, work: one }));

  expectType<string>(withContext(1, (value) => value.toFixed()));
  expectType<number>(withContext(disposable, one));
  expectType<number>(withContext(guard(1, clean), one));
  expectType<Promise<number>>(withContext(1, oneLater));
  expectType<Promise<number>>(withContext(asyncDisposable, one));
  expectType<Promise<number>>(withContext(guard(1, cleanLater), one));
}

// Names.
{
  const named = new ScopedBuilder()
    .withResource('a', clean)
    .as('text')
    .withSetup(async ({ text }) => text.length, clean)
    .as('size');
  expectType<Promise<number>>(named.execute(({ size }) => size));
  expectType<Promise<string>>(named.execute(([text]) => text));
  expectError(named.execute((all) => all.missing));
  expectError(named.execute((all) => (all.size = 1)));
  expectError(named.as('text'));
  expectError(named.as('length'));
  expectError(named.as('map'));
  expectError(named.as('constructor'));
  expectError(named.as('then'));
  expectError(named.as('0'));
  expectError(named.as(1));
}

// `build` gives a guard that is as async as the steps.
{
  const sync = new ScopedBuilder().withResource(1, clean);
  const later = sync.withSetup(oneLater, cleanLater);
  expectType<Guard<[number]>>(sync.build({ signal }));
  expectType<Promise<Guard<[number, number], Promise<void>>>>(later.build());
  expectType<number>(sync.as('count').build().resource.count);
  expectError(sync.build({ timeoutMs: 1 }));
  using _sync = sync.build();
  // @ts-expect-error
  using _async = await later.build();
  // @ts-expect-error
  using _notAwaited = later.build();
}

// `use`, `acquire` and `move`.
{
  await using scope = new StatedScope<'undo' | 'keep'>('undo');
  expectType<AsyncDisposable>(scope.use(asyncDisposable));
  expectType<MutexGuard<number> | undefined>(scope.use(new Mutex(1).tryLock()));
  expectType<null>(scope.use(null));
  expectError(scope.use({}));
  expectError(scope.use(new Mutex(1).lock()));

  expectType<number>(scope.acquire(one, cleanLater));
  expectType<Promise<number>>(scope.acquire(oneLater, (made) => expectType<number>(made)));
  expectType<Promise<number>>(
    scope.acquire(oneLater, { undo: (made) => expectType<number>(made), keep: null }),
  );
  expectError(scope.acquire(oneLater(), clean));
  expectError(scope.acquire(oneLater, (_text: string) => {}));
  expectError(scope.acquire(oneLater, { undo: clean }));

  expectType<StatedScope<'undo' | 'keep'>>(scope.move());
  expectError(scope.move().setState('kepe'));
}

// The promise of a guard does not pass for the guard; any other promise is just a value.
{
  expectError(withContext(new Mutex(1).lock(), one));
  expectError(withContext(Promise.resolve(disposable), one));
  expectError(withContext(Promise.resolve(asyncDisposable), one));
  expectError(withContext(Promise.resolve(new Mutex(1).tryLock()), one));
  expectError(withContext(new ScopedBuilder().withResource(1, cleanSoonerOrLater).build(), one));
  expectType<number>(withContext(oneLater(), one));
  expectType<number>(withContext(untyped(), one));
}

// A subclass that overrides the async dispose method is disposed asynchronously.
{
  class Plain extends Guard<number> {}
  class Flushing extends Guard<number> {
    override async [Symbol.asyncDispose]() {
      await super[Symbol.asyncDispose]();
    }
  }
  expectType<number>(withContext(new Plain(1, clean), one));
  expectType<Promise<number>>(withContext(new Flushing(1, clean), one));
  expectType<ScopedBuilder<[Flushing], true>>(
    new ScopedBuilder().withGuard(() => new Flushing(1, clean)),
  );
}

// `withRollback` with no undo takes a guard, and is as async as that guard and its setup.
{
  const builder = new ScopedBuilder().withResource('database', clean);
  expectType<ScopedBuilder<[string, Guard<number>], false>>(
    builder.withRollback(([database]) => guard(database.length, clean)),
  );
  expectType<number>(builder.withRollback(() => dismissible(1, clean)).execute(one));
  expectType<Promise<number>>(builder.withRollback(() => defer(cleanLater)).execute(one));
  expectType<Promise<number>>(
    builder.withRollback(async () => guard(1, clean)).execute(([, held]) => held.resource),
  );
  expectError(builder.withRollback(one));
  expectError(builder.withRollback(oneLater));
  expectError(builder.withRollback(clean));
  expectError(builder.withRollback(() => disposable));
  expectError(builder.withRollback(() => clean));
  expectError(builder.withRollback(defer(clean)));
}

// `acquire` with no cleanup takes a disposable, and `defer` gets the state.
{
  await using scope = new StatedScope<'undo' | 'keep'>('undo');
  expectType<AsyncDisposable>(scope.acquire(() => asyncDisposable));
  expectType<Promise<MutexGuard<number>>>(scope.acquire(() => new Mutex(1).lock()));
  expectType<MutexGuard<number> | undefined>(scope.acquire(() => new Mutex(1).tryLock()));
  expectError(scope.acquire(one));
  expectError(scope.acquire(oneLater));
  expectError(scope.acquire(disposable));

  expectType<void>(scope.defer((state) => expectType<'undo' | 'keep'>(state)));
  scope.defer(cleanLater);
  expectError(scope.defer((_state: 'undo') => {}));
  expectError(scope.defer(disposable));
}

// The options of a scope's end.
{
  const builder = new ScopedBuilder();
  const options: ExecuteOptions = { signal, cleanupTimeoutMs: 1, rollbackOnCleanupError: false };
  expectType<number>(builder.execute(one, options));
  expectType<Guard<[]>>(builder.build({ signal, cleanupTimeoutMs: undefined }));
  expectType<StatedScope<number>>(new StatedScope(one(), { cleanupTimeoutMs: 1 }));
  expectError(builder.execute(one, { cleanupTimeoutMs: '1' }));
  expectError(builder.execute(one, { rollbackOnCleanupError: 0 }));
  expectError(builder.build({ rollbackOnCleanupError: false }));
  expectError(new StatedScope(1, { signal }));

  const error = new CleanupTimeoutError(1, 'step 1');
  expectType<'ERR_CLEANUP_TIMEOUT'>(error.code);
  expectType<unknown[]>(allErrors(error));
}

// `runMain`, and a detector that only reports.
{
  expectType<Promise<void>>(runMain((given) => expectType<AbortSignal>(given)));
  expectType<Promise<void>>(runMain(oneLater, { graceMs: 1 }));
  expectError(runMain(oneLater()));
  expectError(runMain(oneLater, { timeoutMs: 1 }));
  using _detector = detectDeadlocks({ onDeadlock: (error) => expectType<DeadlockError>(error) });
  expectError(detectDeadlocks({ onDeadlock: true }));
}
