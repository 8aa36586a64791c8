import {
  defineGuard,
  Guard,
  ResourcePool,
  ScopedBuilder,
  scopedOperation,
  statedGuard,
  StatedScope,
  withContext,
} from 'foundation-utils';
import { beforeEach, describe, expect, it } from 'vitest';
import { flush, untyped } from './support.js';

let log: string[];
beforeEach(() => void (log = []));
const noop = () => {};

class Flushing<C = void> extends Guard<number, C> {
  override async [Symbol.asyncDispose]() {
    await flush();
    log.push('override');
    await super[Symbol.asyncDispose]();
  }
}

class Logging extends Guard<number> {
  override readonly [Symbol.dispose] = () => {
    log.push('override');
    this.cleanupNow();
  };
}

describe.each([Flushing, Logging])('the dispose method of the subclass $name', (Kind) => {
  it.each<[string, (held: Guard<number>) => unknown]>([
    ['withContext', (held) => withContext(held, noop)],
    ['withScope', (held) => held.withScope(Kind === Flushing ? flush : noop)],
    ['withGuard', (held) => new ScopedBuilder().withGuard(() => held).execute(noop)],
    ['use', (held) => withContext(new StatedScope(0), (scope) => scope.use(held))],
    [
      "a pool's default destroy",
      async (held) => {
        await using pool = new ResourcePool({}, { create: () => held });
        await pool.use(noop);
      },
    ],
  ])('is called by %s', async (_name, end) => {
    await end(new Kind(1, () => void log.push('cleanup')));
    expect(log).toEqual(['override', 'cleanup']);
  });
});

describe('withScope on a subclass that overrides the async dispose method', () => {
  it('stays sync, as it is typed, when the work and the cleanup are', () => {
    const held = new Flushing(1, () => void log.push('cleanup'));
    expect([held.withScope((n) => n + 1), log]).toEqual([2, ['cleanup']]);
  });

  it('calls the override after sync work if the cleanup is async', async () => {
    await new Flushing(1, async () => void log.push('cleanup')).withScope(noop);
    expect(log).toEqual(['override', 'cleanup']);
  });
});

describe('a subclass that overrides only the sync dispose method', () => {
  class Chaining<C = void> extends Guard<number, C> {
    [Symbol.dispose]() {
      log.push('override');
      Guard.prototype[Symbol.dispose].call(this);
    }
  }
  const slow = async () => void (await flush(), log.push('cleanup'));

  it.each([Chaining, Logging])('has an async cleanup awaited by withContext', async (Kind) => {
    const result: unknown = withContext(new Kind(1, slow), () => 2);
    expect([await result, log]).toEqual([2, ['override', 'cleanup']]);
  });

  it('has an async cleanup awaited by withScope, as by await using', async () => {
    expect([await new Chaining(1, slow).withScope(() => 2), log]).toEqual([2, ['cleanup']]);
  });

  it("has its cleanup's error reported", async () => {
    await expect(withContext(new Chaining(1, () => Promise.reject('late')), noop)).rejects.toBe(
      'late',
    );
    const inner = new Guard(1, slow);
    const outer = new Chaining(1, () => inner[Symbol.dispose]());
    expect(() => withContext(outer, noop)).toThrow('This cleanup is async');
    await inner.cleanupNow();
  });
});

describe('a class instance', () => {
  class Base {
    readonly #prefix = 'undo';
    undo(name: string) {
      log.push(`${this.#prefix} ${name}`);
    }
  }
  class Fates extends Base {
    protected readonly data = 1;
    readonly keep = null;
    async 7() {}
  }

  it('serves as a definition, with fields of its own', () => {
    class Opener {
      readonly #folder = 'tmp';
      readonly initial = 'not a state';
      acquire(name: string) {
        return `${this.#folder}/${name}`;
      }
      release(path: string) {
        log.push(`${this.#folder}: ${path}`);
      }
    }
    defineGuard(new Opener())('a').cleanupNow();
    expect(log).toEqual(['tmp: tmp/a']);
  });

  it('serves as a stated definition and as a handler map, inherited methods included', async () => {
    class Drafts {
      readonly count = 0;
      readonly initial = 'undo';
      readonly states = new Fates();
      acquire() {
        return 'a';
      }
    }
    await defineGuard(new Drafts())().cleanupNow();
    await expect(statedGuard('b', 'undo', new Fates()).cleanupNow()).resolves.toBeUndefined();
    using scope = new StatedScope<'undo' | 'keep' | 7>('keep');
    scope.add('c', new Fates());
    scope.setState(7);
    scope.setState('undo');
    scope[Symbol.dispose]();
    expect(log).toEqual(['undo a', 'undo b', 'undo c']);
  });

  it.each(['constructor', 'toString', '__proto__', 'data'])('has no state %s', (state) => {
    expect(() => statedGuard('a', untyped(state), new Fates())).toThrow(
      `Unknown state "${state}"; the states are keep, 7, undo`,
    );
  });

  it('serves as an operation', async () => {
    class Job {
      readonly name = 'job';
      setup() {
        return this.name;
      }
      async work(name: string) {
        return `${this.name} ${name}`;
      }
      cleanup() {
        log.push(this.name);
      }
    }
    expect([await scopedOperation(new Job()), log]).toEqual(['job job', ['job']]);
  });
});
