import fc from 'fast-check';
import { CleanupTimeoutError, defer, type Outcome, ScopedBuilder } from 'foundation-utils';
import { expect, it } from 'vitest';
import { chainOf } from '../guards/support.js';

const action = fc.record({
  async: fc.boolean(),
  throws: fc.constantFrom('no', 'no', 'no', 'no', 'no', 'its name', 'its name', 'undefined'),
});
const HANGS = { async: true, throws: 'never ends' };
const step = fc.record({
  kind: fc.constantFrom('resource', 'setup', 'guard', 'rollback', 'rollback guard'),
  setup: fc.oneof(action, fc.record({ async: fc.boolean(), throws: fc.constant('no') })),
  cleanup: fc.oneof(
    { arbitrary: action, weight: 12 },
    { arbitrary: fc.constant(HANGS), weight: 1 },
  ),
});
type Action = { async: boolean; throws: string };
type Step = { kind: string; setup: Action; cleanup: Action };
type Undo = () => Promise<void>;
/** What the nested blocks share. `isFinal` is set when the work succeeds with no rollback on error. */
type Run = { skipped: Undo[]; rollbackOnCleanupError: boolean; isFinal: boolean };
type Perform = (name: string, how: Action) => any;

/**
 * Runs a program and gives all that can be seen of it: the order of events, and its end. `hang` is
 * what a callback that never ends gives to this program.
 */
async function observe(program: (perform: Perform) => unknown, hang: () => Promise<never>) {
  const events: string[] = [];
  const perform: Perform = (name, { async, throws }) => {
    events.push(`start ${name}`);
    if (throws === 'never ends') return hang();
    const finish = () => {
      events.push(`end ${name}`);
      if (throws !== 'no') throw throws === 'undefined' ? undefined : name;
      return name;
    };
    return async ? Promise.resolve().then().then().then(finish) : finish();
  };
  try {
    return { events, value: await program(perform) };
  } catch (error) {
    return {
      events,
      errors: chainOf(error).map((each) =>
        each instanceof CleanupTimeoutError ? 'timeout' : each,
      ),
    };
  }
}

function withBuilder(steps: Step[], work: Action, perform: Perform, options): unknown {
  const builder = new ScopedBuilder<unknown[], boolean>();
  for (const [index, { kind, setup, cleanup }] of steps.entries()) {
    const make = (earlier: readonly unknown[]) => perform(`setup ${earlier.length}`, setup);
    const end = () => perform(`cleanup ${index}`, cleanup);
    const told = (_resource: unknown, { ok }: Outcome) =>
      perform(`cleanup ${index} ${ok}`, cleanup);
    if (kind === 'resource') builder.withResource(index, told);
    if (kind === 'setup') builder.withSetup(make, told);
    if (kind === 'rollback') builder.withRollback(make, end);
    if (kind === 'rollback guard') {
      builder.withRollback((earlier) => make(earlier).then?.(() => defer(end)) ?? defer(end));
    }
    if (kind === 'guard') {
      const disposable: any = { [cleanup.async ? Symbol.asyncDispose : Symbol.dispose]: end };
      builder.withGuard((earlier) => make(earlier).then?.(() => disposable) ?? disposable);
    }
  }
  return builder.execute((resources) => perform(`work ${resources.length}`, work), options);
}

/** The same steps as nested blocks. After a failure, the rollbacks passed over run too. */
async function withUsing(steps: Step[], work: Action, perform: Perform, run: Run, index = 0) {
  try {
    return await block(steps, work, perform, run, index);
  } catch (error) {
    return undoAll(run.isFinal ? [] : run.skipped, error);
  }
}

async function undoAll(skipped: Undo[], error: unknown) {
  const oldest = skipped.pop();
  if (oldest === undefined) throw error;
  await using _undo = { [Symbol.asyncDispose]: oldest };
  await undoAll(skipped, error);
}

/** A ready-made value exists even behind a step that failed. */
async function block(steps: Step[], work: Action, perform: Perform, run: Run, index: number) {
  const current = steps[index];
  if (current === undefined) {
    const result = await perform(`work ${index}`, work);
    run.isFinal = !run.rollbackOnCleanupError;
    return result;
  }
  const { kind, setup, cleanup } = current;
  try {
    if (kind !== 'resource') await perform(`setup ${index}`, setup);
  } catch (error) {
    return abandon(steps, perform, index + 1, error);
  }
  let ok = false;
  await using _held = {
    async [Symbol.asyncDispose]() {
      ok ||= run.isFinal;
      if (kind === 'resource' || kind === 'setup') await perform(`cleanup ${index} ${ok}`, cleanup);
      else if (kind === 'guard' || !ok) await perform(`cleanup ${index}`, cleanup);
      else run.skipped.push(async () => perform(`cleanup ${index}`, cleanup));
    },
  };
  const value: unknown = await withUsing(steps, work, perform, run, index + 1);
  ok = true;
  return value;
}

async function abandon(steps: Step[], perform: Perform, index: number, error: unknown) {
  const current = steps[index];
  if (current === undefined) throw error;
  const end = async () => perform(`cleanup ${index} false`, current.cleanup);
  await using _held = current.kind === 'resource' ? { [Symbol.asyncDispose]: end } : undefined;
  await abandon(steps, perform, index + 1, error);
}

it('a builder has the order and the error chain of the same steps as nested `await using`', async () => {
  const program = fc.record({
    steps: fc.array(step),
    work: action,
    rollbackOnCleanupError: fc.boolean(),
  });
  const property = fc.asyncProperty(program, async ({ steps, work, rollbackOnCleanupError }) => {
    const options = { rollbackOnCleanupError, cleanupTimeoutMs: 1 };
    const run = { skipped: [], rollbackOnCleanupError, isFinal: false };
    // To the blocks, a cleanup that hangs is one that fails with a timeout.
    const built = await observe(
      (perform) => withBuilder(steps, work, perform, options),
      () => new Promise(() => {}),
    );
    const nested = await observe(
      (perform) => withUsing(steps, work, perform, run),
      () => Promise.reject('timeout'),
    );
    expect(built).toStrictEqual(nested);
  });
  await fc.assert(property, { seed: 20_240_508, numRuns: 2000 });
});
