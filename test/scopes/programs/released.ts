// Written against version 0.1.0, with which it compiles. It must go on compiling.

import {
  type AsyncWith,
  contextKey,
  defineGuard,
  Guard,
  guard,
  type GuardFactory,
  Mutex,
  type Outcome,
  type ScopeCleanup,
  ScopedBuilder,
  type ScopedCallback,
  type Sequenced,
  StatedGuard,
  statedGuard,
  StatedScope,
  withContext,
  withContextScoped,
  withScoped,
} from 'foundation-utils';

const noop = () => {};
const key = contextKey<string>('key');
declare const query: PromiseLike<number[]>;

class Connection extends Guard<string, Promise<void>> {
  static override readonly name = 'Connection';
  status = 'mine';

  override async [Symbol.asyncDispose](): Promise<void> {
    await super[Symbol.asyncDispose]();
  }

  size(): Promise<number> {
    return this.withScope((text) => text.length);
  }
}

class CountingScope extends StatedScope<'undo' | 'keep'> {
  count = 0;

  override add<T>(resource: T, cleanup: (resource: T, state: 'undo' | 'keep') => unknown): T {
    this.count++;
    return super.add(resource, cleanup);
  }
}

type Result<R> = R extends PromiseLike<unknown> ? Promise<Awaited<R>> : R;

export class Lender implements ScopedCallback<number> {
  withScope<R>(work: (resource: number) => R): Result<R> {
    return guard(1, noop).withScope(work);
  }
}

export function count<G extends Guard<number>>(held: G): number {
  return withContext(held, ({ resource }) => resource);
}

export function end(held: AsyncDisposable & { disposed: boolean; cleanupNow(): void }): number {
  return withContext(held, () => 1);
}

function extend(builder: ScopedBuilder<[string]>): ScopedBuilder<[string, number], true> {
  return builder.withSetup(
    async ([text]) => text.length,
    (_size, outcome: Outcome) => outcome.ok,
  );
}

export function pass<T>(value: T): void {
  void withContext(value, noop);
}

export function wide<R>(work: () => R): R | Promise<Awaited<R>> {
  return withContextScoped(key, 'a', work);
}

// The type that is wanted shapes the work's result.
export const tuple: Promise<[number, string]> = withContextScoped(key, 'a', async () => [1, 'a']);
export const tagged: Promise<{ kind: 'a' }> = guard(1, noop).withScope(async () => ({ kind: 'a' }));
export const literal: 'a' | 'b' = withContextScoped(key, 'a', () => 'a');

export async function main(): Promise<unknown[]> {
  await using connection = new Connection('a', async () => {});
  const disposable: AsyncDisposable = connection;
  using scope = new CountingScope('undo');
  using job = new StatedGuard('job', { rows: 0 }, noop);
  using draft = statedGuard('draft', 'discard', { discard: noop, publish: null });
  const lender: ScopedCallback<number> = guard(1, noop);
  const open: GuardFactory<[string], string, Guard<string>> = defineGuard({
    acquire: (path: string) => path,
    release: noop,
  });
  const rows: Promise<number[]> = withContextScoped(key, 'a', () => query).finally(noop);
  const steps: ScopedBuilder<unknown[], boolean> = new ScopedBuilder<unknown[], boolean>();
  const pair: [string, number] = await extend(new ScopedBuilder().withResource('a', noop)).execute(
    (all) => all,
  );
  const explicit: number = withContext<string, number>('a', (text) => text.length);
  const promised: Promise<number> = withContext(Promise.resolve(1), (value) => value);
  const untyped: number = withContext(Promise.resolve(JSON.parse('1')), () => 1);
  const value: number = withContext(await new Mutex(1).lock(), (held) => held.value);
  const sync: string = withScoped(Date.now, String, noop);
  new StatedScope<string>('a').add(1, { a: null, b: (n) => n.toFixed() });
  const guards = [disposable, scope, job, draft, lender, open, steps];
  return [guards, rows, pair, explicit, promised, untyped, value, sync];
}

export class LoggedScope<S> extends StatedScope<S> {
  override acquire<Made>(
    setup: () => Made,
    cleanup: ScopeCleanup<Awaited<Made>, S>,
  ): Sequenced<false, Made> {
    return super.acquire<Made>(setup, cleanup);
  }
}

export class LoggedBuilder extends ScopedBuilder {
  override withRollback<Made, C>(
    setup: (earlier: readonly []) => Made,
    undo: (resource: Awaited<Made>) => C,
  ): ScopedBuilder<[Awaited<Made>], AsyncWith<false, Made, C>> {
    return super.withRollback(setup, undo);
  }
}
