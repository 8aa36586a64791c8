// Every member that a class inherits from `Guard` must work on it, whatever it overrides.

import { readdirSync, readFileSync } from 'node:fs';
import {
  dismissible,
  Guard,
  guard,
  GuardConsumedError,
  NoOpGuard,
  ResourceGuard,
  ResourcePool,
  ScopedBuilder,
  StatedGuard,
  statedGuard,
} from 'foundation-utils';
import { transaction } from 'foundation-utils/postgres';
import { describe, expect, onTestFinished, test } from 'vitest';
import { usePostgres } from '../support/postgres.js';
import { gate, raise, thrownBy } from './support.js';

const database = await usePostgres();
const failure = new Error('The work failed');

/** A subject is a guard, whether its cleanup is async, and a count of the cleanups that have run. */
function withCleanups(name, make) {
  const subject = (isAsync) => () => {
    let count = 0;
    const cleanup = isAsync ? async () => count++ : () => count++;
    return { held: make({}, cleanup), isAsync, cleanups: () => count };
  };
  return [
    [name, 'a sync cleanup', subject(false)],
    [name, 'an async cleanup', subject(true)],
  ];
}

async function lease() {
  const pool = new ResourcePool({ maxSize: 1 }, () => ({}));
  onTestFinished(() => pool.close({ timeoutMs: 0 }));
  const held = await pool.acquire();
  return { held, isAsync: false, isFixed: true, cleanups: () => pool.stats().availableResources };
}

async function openTransaction() {
  const pool = database.pool({ minSize: 0 });
  let rollbacks = 0;
  pool.on('create', ({ resource }) => {
    onTestFinished(() => resource.end());
    resource.connection.on('commandComplete', ({ text }) => text === 'ROLLBACK' && rollbacks++);
  });
  const held = await transaction(pool);
  return { held, isAsync: true, isFixed: true, cleanups: () => rollbacks };
}

function built(isAsync) {
  return async () => {
    let count = 0;
    const cleanup = isAsync ? async () => count++ : () => count++;
    const held = await new ScopedBuilder().withResource({}, cleanup).build();
    return { held, isAsync, cleanups: () => count };
  };
}

function noOp() {
  const held = new NoOpGuard();
  return { held, isAsync: false, cleanups: undefined };
}

const SUBJECTS = [
  ...withCleanups('Guard', guard),
  ...withCleanups('DismissibleGuard', dismissible),
  ...withCleanups('ResourceGuard', (resource, cleanup) => new ResourceGuard(resource, cleanup)),
  ...withCleanups('StatedGuard', (resource, cleanup) => new StatedGuard(resource, 'a', cleanup)),
  ...withCleanups('MappedGuard', (resource, a) => statedGuard(resource, 'a', { a })),
  ['BuiltGuard', 'a sync cleanup', built(false)],
  ['BuiltGuard', 'an async cleanup', built(true)],
  ['NoOpGuard', 'no cleanup', noOp],
  ['Lease', 'its pool', lease],
  ['Transaction', 'its server', openTransaction],
];

test('the subjects are all the classes in the source that extend Guard', () => {
  const source = readdirSync('src', { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => readFileSync(`src/${file}`, 'utf8'))
    .join('\n');
  const classes = [...source.matchAll(/\bclass (\w+)(?:<.*>)?\s+extends (\w+)/g)];
  const family = new Set(['Guard']);
  for (const member of family) {
    for (const [, name, parent] of classes) if (parent === member) family.add(name);
  }
  expect(new Set(SUBJECTS.map(([name]) => name))).toEqual(family);
});

test('the members that are tried below are all that Guard has', () => {
  const members = [Guard.prototype, Object.getPrototypeOf(Guard.prototype)].flatMap((prototype) =>
    Object.getOwnPropertyNames(prototype),
  );
  const notPublic = ['constructor', 'onEnd', 'handOver', 'checkOpen'];
  expect(new Set(members.filter((name) => !notPublic.includes(name)))).toEqual(
    new Set(['resource', 'intoInner', 'withScope', 'disposed', 'cleanupNow']),
  );
});

describe.each(SUBJECTS)('%s with %s', (_name, _cleanup, make) => {
  function expectEnded({ held, cleanups }, count) {
    expect(held.disposed).toBe(true);
    expect(() => held.resource).toThrow(GuardConsumedError);
    expect(() => held.intoInner()).toThrow(GuardConsumedError);
    expect(() => held.withScope(() => {})).toThrow(GuardConsumedError);
    if (cleanups) expect(cleanups()).toBe(count);
  }

  test('withScope gives the result of sync work', async () => {
    const subject = await make();
    const { resource } = subject.held;
    const result = subject.held.withScope((given) => given === resource);
    expect(result instanceof Promise).toBe(subject.isAsync);
    expect(await result).toBe(true);
    expectEnded(subject, 1);
  });

  test('withScope waits for async work, and refuses a second call meanwhile', async () => {
    const subject = await make();
    const work = gate();
    const result = subject.held.withScope(() => work.promise);
    expect(() => subject.held.withScope(() => {})).toThrow('in use by another call');
    expect(subject.held.disposed).toBe(false);
    work.open(7);
    expect(await result).toBe(7);
    expectEnded(subject, 1);
  });

  test.each([
    ['sync', () => raise(failure)],
    ['async', async () => raise(failure)],
  ])('withScope cleans up after %s work that throws', async (_, work) => {
    const subject = await make();
    await expect(async () => subject.held.withScope(work)).rejects.toBe(failure);
    expectEnded(subject, 1);
  });

  test('cleanupNow cleans up once', async () => {
    const subject = await make();
    expect([subject.held instanceof Guard, subject.held.disposed]).toEqual([true, false]);
    const result = subject.held.cleanupNow();
    expect(result instanceof Promise).toBe(subject.isAsync);
    await result;
    await subject.held.cleanupNow();
    expectEnded(subject, 1);
  });

  test('await using cleans up', async () => {
    const subject = await make();
    {
      await using _held = subject.held;
    }
    expectEnded(subject, 1);
  });

  test('using cleans up, and complains of an async cleanup', async () => {
    const subject = await make();
    const block = () => {
      using _held = subject.held;
    };
    if (subject.isAsync) await thrownBy(block).cause;
    else block();
    expectEnded(subject, 1);
  });

  test('intoInner gives the resource, and no cleanup runs', async () => {
    const subject = await make();
    const { resource } = subject.held;
    const inner = subject.held.intoInner();
    // A transaction's resource is a view of the client that it gives here.
    expect(inner?.connection ?? inner).toBe(resource?.connection ?? resource);
    await subject.held.cleanupNow();
    expectEnded(subject, 0);
  });

  test('resource can be replaced, unless it belongs to a pool', async () => {
    const { held, isFixed = false } = await make();
    const next = {};
    expect(Reflect.set(held, 'resource', next)).toBe(!isFixed);
    expect(await held.withScope((given) => given === next)).toBe(!isFixed);
  });
});
