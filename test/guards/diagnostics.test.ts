import { format, inspect } from 'node:util';
import { createContext, runInContext } from 'node:vm';
import { buildSync } from 'esbuild';
import {
  contextGuard,
  defer,
  defineGuard,
  dismissible,
  Guard,
  guard,
  Mutex,
  ResourcePool,
  ScopedBuilder,
  StatedGuard,
  statedGuard,
  StatedScope,
  trackGuards,
  withScoped,
} from 'foundation-utils';
import { describe, expect, it } from 'vitest';
import { raise, thrownBy } from './support.js';

const noop = () => {};
const secret = { password: 'hunter2' };

/** Bundles a program with the package into one file, runs it, and gives its `result`. */
function runBundled(contents: string, minify: boolean) {
  const { outputFiles } = buildSync({
    stdin: {
      resolveDir: 'src/entries',
      contents: `import * as all from './guards.ts';${contents}`,
    },
    bundle: true,
    minify,
    write: false,
    ignoreAnnotations: true,
  });
  return runInContext(`${outputFiles[0]!.text};result`, createContext(), 'app.js');
}

describe('printing', () => {
  const scope = new StatedScope('undo');
  scope.add(secret, noop);
  it.each([
    [guard(secret, noop), "Guard { status: 'open' }"],
    [contextGuard(secret, noop, noop), "ContextGuard { status: 'open' }"],
    [dismissible(secret, noop), "DismissibleGuard { status: 'open', dismissed: false }"],
    [statedGuard(secret, 'a', { a: null }), "StatedGuard { status: 'open', state: 'a' }"],
    [new StatedGuard(1, secret, noop), "StatedGuard { status: 'open', state: '[object]' }"],
    [scope, "StatedScope { status: 'open', state: 'undo', resources: 1 }"],
    [new ScopedBuilder().withResource(secret, noop), "ScopedBuilder { status: 'open', steps: 1 }"],
    [new (class Mine extends Guard<object> {})(secret, noop), "Mine { status: 'open' }"],
  ])('shows the state and not the resource: %#', (value, text) => {
    expect(inspect(value)).toBe(text);
    expect(format('%o', value)).not.toContain(secret.password);
  });

  it('shows how a guard ended', async () => {
    const [cleaned, taken] = [defer(async () => {}), guard(1, noop)];
    await cleaned.cleanupNow();
    taken.intoInner();
    expect(inspect(cleaned)).toBe("Guard { status: 'cleaned up' }");
    expect(inspect(taken)).toBe("Guard { status: 'handed over' }");
  });

  it('does not throw for a proxy of a guard', () => {
    expect(inspect(new Proxy(defer(noop), {}))).toContain('Guard');
  });
});

describe('a chain of errors', () => {
  function failWith(first: unknown, ...later: unknown[]) {
    const builder = new ScopedBuilder();
    for (const error of later.toReversed()) builder.withResource(error, raise);
    return thrownBy(() => builder.execute(() => raise(first))) as Error;
  }

  it('quotes the first error and the newest, and has the first as its cause', () => {
    const first = new Error('disk full');
    const error = failWith(first, ...['one', 'two', 'three', 'four'].map((text) => Error(text)));
    expect(error.message).toBe(
      'An error was suppressed during disposal. First: disk full. Newest: four',
    );
    expect(error.stack).toContain('disk full');
    expect(error.cause).toBe(first);
    expect(inspect(error)).toContain('[cause]: Error: disk full');
  });

  it('finds the first error inside a chain that `using` made', () => {
    const inner = thrownBy(() => {
      using _one = defer(() => raise('one'));
      using _two = defer(() => raise('two'));
      raise('first');
    });
    expect(failWith(inner, 'last').message).toContain('First: first. Newest: last');
  });

  it('survives values that cannot be read or turned into text', () => {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    expect(failWith(proxy, Object.create(null)).message).toContain('First: object. Newest: object');
    expect(failWith(undefined, Symbol('s')).message).toContain('undefined. Newest: Symbol(s)');
  });
});

describe('a tracked stack', () => {
  const pool = () => new ResourcePool({}, { create: () => ({}) });
  it.each<[string, () => unknown]>([
    ['guard', () => guard(1, noop)],
    ['statedGuard', () => statedGuard(1, 'a', { a: null })],
    ['an async factory', () => defineGuard({ acquire: async () => {}, release: noop })()],
    ['a callback of ours', () => withScoped(noop, () => defer(noop), noop)],
    ['a lock', () => new Mutex(0).lock()],
    ['a lease', () => pool().acquire()],
  ])("starts at the user's frame for %s", async (_name, take) => {
    using tracker = trackGuards();
    await take();
    expect(tracker.open().map(({ stack }) => stack.split('\n')[0])).toEqual([
      expect.stringContaining('diagnostics.test.ts'),
    ]);
  });

  it.each([false, true])('does so in a bundle too (minified: %s)', (minify) => {
    const program = `
      const tracker = all.trackGuards(), noop = () => {};
      globalThis.user = { culprit() {
        all.guard(1, noop); all.defer(noop); all.dismissible(1, noop); new all.StatedScope(1);
        all.statedGuard(1, 'a', { a: null }); all.contextGuard(1, noop, noop);
        const factory = all.defineGuard({ acquire: noop, release: noop });
        factory(); factory.scoped(1); new all.ScopedBuilder().build();
      } };
      user.culprit();
      globalThis.result = tracker.open().map(({ stack }) => stack.split('\\n')[0]);`;
    expect(runBundled(program, minify)).toEqual(Array(9).fill(expect.stringContaining('culprit')));
  });
});

it('a minified build keeps the name of every kind', () => {
  const program = `
    const held = all.statedGuard(1, 'a', { a: null });
    held.cleanupNow();
    const kinds = Object.entries(all).filter(([, kind]) => kind.prototype?.cleanupNow);
    globalThis.result = { names: kinds.map(([key, kind]) => [key, kind.name]) };
    try { held.resource } catch (error) { result.message = error.message }`;
  const { names, message } = runBundled(program, true);
  expect(names).toHaveLength(8);
  for (const [key, name] of names) expect(name).toBe(key);
  expect(message).toContain('This StatedGuard has ended');
});
