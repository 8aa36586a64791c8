import fc from 'fast-check';
import { allErrors, defer, ScopedBuilder, StatedScope } from 'foundation-utils';
import { expect, it } from 'vitest';
import { flush } from '../guards/support.js';

/** A callback: it takes so many turns of the promise queue (0 is sync), and may then throw. */
const action = fc.record({
  turns: fc.constantFrom(0, 0, 1, 3, 8),
  throws: fc.nat(11).map((roll) => roll === 5),
});
const pair = fc.record({ setup: action, cleanup: action });
const step = fc.record({
  kind: fc.constantFrom(
    'setup',
    'rollback',
    'rollback guard',
    'parallel',
    'parallel guards',
    'deferred',
  ),
  parts: fc.array(pair, { minLength: 1, maxLength: 4 }),
});
const plan = fc.record({
  steps: fc.array(step, { maxLength: 6 }),
  work: action,
  form: fc.constantFrom('execute', 'build'),
  abortAfter: fc.option(fc.nat(12), { freq: 2 }),
});
type Plan = typeof plan extends fc.Arbitrary<infer T> ? T : never;
type Action = Plan['work'];

/** Makes a resource, and gives a guard that ends it. It is sync if `make` is. */
function guarded({ make, end }) {
  return make()?.then(() => defer(end)) ?? defer(end);
}

async function play({ steps, work, form, abortAfter }: Plan) {
  const controller = new AbortController();
  const seen = { made: [] as string[], ended: [] as string[], thrown: [] as string[], running: 0 };
  let calls = 0;
  const perform = (name: string, { turns, throws }: Action, done = () => {}): any => {
    if (calls++ === abortAfter) controller.abort('aborted');
    seen.running++;
    const finish = () => {
      seen.running--;
      if (throws) throw (seen.thrown.push(name), name);
      done();
    };
    let delay = Promise.resolve();
    for (let turn = 1; turn < turns; turn++) delay = delay.then();
    return turns === 0 ? finish() : delay.then(finish);
  };

  const builder = new ScopedBuilder<unknown[], boolean>();
  for (const [index, { kind, parts }] of steps.entries()) {
    const callbacks = parts.map(({ setup, cleanup }, part) => {
      const name = `${kind} ${index}.${part}`;
      return {
        make: () => perform(`make ${name}`, setup, () => seen.made.push(name)),
        end: () => (seen.ended.push(name), perform(`end ${name}`, cleanup)),
      };
    });
    const { make, end } = callbacks[0]!;
    if (kind === 'setup') builder.withSetup(make, end);
    if (kind === 'rollback') builder.withRollback(make, end);
    if (kind === 'rollback guard') builder.withRollback(() => guarded(callbacks[0]));
    if (kind === 'parallel guards') {
      builder.withGuard(async () => {
        await using scope = new StatedScope(0);
        await Promise.all(callbacks.map(async (each) => scope.acquire(() => guarded(each))));
        return scope.move();
      });
    }
    if (kind === 'deferred') {
      builder.withGuard(async () => {
        await using scope = new StatedScope(0);
        for (const each of callbacks) {
          await each.make();
          scope.defer(each.end);
        }
        return scope.move();
      });
    }
    if (kind === 'parallel') {
      builder.withGuard(async () => {
        await using scope = new StatedScope(0);
        await Promise.all(callbacks.map(async (each) => scope.acquire(each.make, each.end)));
        return scope.move();
      });
    }
  }

  const options = { signal: controller.signal };
  let kept = false;
  let errors: unknown[] = [];
  try {
    if (form === 'execute') await builder.execute(() => perform('work', work), options);
    await using _built = form === 'build' ? await builder.build(options) : undefined;
    kept = true;
  } catch (error) {
    errors = allErrors(error);
  }
  const settled = structuredClone(seen);
  await flush();
  expect(seen).toEqual(settled);
  return { ...settled, kept, errors };
}

it('a run keeps every change or undoes every one, and all before it settles', async () => {
  const isRollback = (name: string) => name.startsWith('rollback');
  const outcomes = new Set<string>();
  const property = fc.asyncProperty(plan, async (given) => {
    const { made, ended, thrown, running, kept, errors } = await play(given);
    outcomes.add(`${given.form} ${kept} ${errors.length > 0}`);
    expect(running).toBe(0);
    expect(ended.filter(isRollback)).toEqual(kept ? [] : made.filter(isRollback).reverse());
    expect(ended.filter((name) => !isRollback(name))).toEqual(
      made.filter((name) => !isRollback(name)).reverse(),
    );
    // `Promise.all` itself reports only the first of the parallel setups that fail.
    const reported = thrown.filter((name) => !name.startsWith('make parallel'));
    expect(errors).toEqual(expect.arrayContaining(reported));
    if (thrown.length > 0) expect(errors).not.toEqual([]);
  });
  await fc.assert(property, { seed: 20_240_509, numRuns: 2000 });
  expect(outcomes.size).toBe(5);
});
