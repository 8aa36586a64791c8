// Random programs for a pool. A step that names a client picks one of those that the program has
// been given so far, released or not, so that late and double releases come about by themselves.

import fc from 'fast-check';

const weighted = (weights) =>
  fc.oneof(
    ...Object.entries(weights).map(([value, weight]) => ({
      weight,
      arbitrary: fc.constant(value),
    })),
  );

const form = fc.constantFrom('promise', 'callback');
/** Counted back from the newest client, which is the likeliest still to be held. */
const which = fc.constantFrom(0, 0, 0, 1, 1, 2);
const writes = { insert: 6, delete: 3, select: 1, fail: 2, slow: 1 };

const STEPS = {
  query: [6, { form, sql: weighted({ ...writes, BEGIN: 1, COMMIT: 1, ROLLBACK: 1 }) }],
  connect: [6, { form, listens: fc.boolean() }],
  send: [8, { form, which, sql: weighted({ ...writes, BEGIN: 5, COMMIT: 3, ROLLBACK: 2 }) }],
  release: [6, { which, by: weighted({ client: 3, done: 1 }), error: weighted({ no: 4, yes: 1 }) }],
  kill: [1, { which }],
  wait: [1, {}],
  end: [1, {}],
};

const step = fc.oneof(
  ...Object.entries(STEPS).map(([kind, [weight, fields]]) => ({
    weight,
    arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
  })),
);

/** Every program ends by releasing what it still holds and ending the pool. */
function withEnding(steps) {
  const releases = steps.filter(({ kind }) => kind === 'connect').map(() => ({ kind: 'tidy' }));
  const round = [{ kind: 'wait' }, ...releases];
  // A caller may be served only once a statement has been cancelled, so one round is not enough.
  return [...steps, ...round, ...round, { kind: 'end' }];
}

export const programs = fc.record({
  options: fc.record({
    max: fc.integer({ min: 1, max: 3 }),
    connectionTimeoutMillis: fc.constantFrom(0, 3000),
    maxUses: fc.constantFrom(0, 0, 0, 2),
    rollbackOnRelease: fc.constantFrom(true, true, false),
  }),
  listensForErrors: fc.boolean(),
  steps: fc.array(step, { minLength: 3, maxLength: 16, size: 'max' }).map(withEnding),
});
