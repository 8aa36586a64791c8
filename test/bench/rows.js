// What is measured, against whom, and the ratio to aim for: the best peer's cost over ours.

export const OURS = 'foundation-utils';

const POOLS = ['generic-pool', 'tarn', 'sequelize-pool', 'lightning-pool', 'pg-pool'];
const LOCKS = ['async-mutex', 'async-sema', 'p-limit'];
const CALLERS = [1, 5, 100, 10_000];

const counted = (count, noun) => `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;

const variant = (label, options, peers) =>
  CALLERS.map((callers) => ({
    label: `${label}, ${counted(callers, 'caller')}`,
    kind: 'pool',
    options: { callers, ...options },
    peers,
    target: 1,
  }));

const underUsing = (label, name, others) =>
  [true, false].map((native) => ({
    label: `${label}, ${native ? 'native on Node 24' : 'compiled for Node 20'}`,
    kind: 'block',
    options: { name, native },
    peers: ['object literal'],
    others,
    target: 1 / 1.25,
  }));

/** A pair of sizes, for a cost that should not grow from one to the other. */
const growth = (label, kind, sizes, optionsOf, others) =>
  sizes.map((size) => ({
    label: label(size.toLocaleString('en')),
    kind,
    options: optionsOf(size),
    others,
  }));

const LARGE = [10_000, 100_000];

export const TABLES = {
  checkout: variant('Checkout', {}, POOLS).map((row, i) => ({
    ...row,
    others: ['floor'],
    target: [4, 3, 2, 1.5][i],
  })),
  features: [
    ...variant('Sync validate', { validate: 'sync' }, POOLS.slice(0, 4)),
    ...variant('Async validate', { validate: 'async' }, ['generic-pool', 'tarn', 'lightning-pool']),
    ...variant('A signal', { signal: true }, ['tarn']),
    ...variant('Through use', { use: true }, ['generic-pool']),
  ],
  mutex: [1, 100].map((callers) => ({
    label: `Mutex, ${counted(callers, 'caller')}`,
    kind: 'lock',
    options: { callers },
    peers: LOCKS,
    others: ['floor'],
    target: 1,
  })),
  guards: [
    ...underUsing('guard', 'guard', ['bare class']),
    ...underUsing('StatedGuard', 'stated'),
    ...underUsing('statedGuard', 'mapped'),
    {
      label: 'Builder of 5, on Node 24',
      kind: 'block',
      options: { name: 'builder', native: true },
      peers: ['DisposableStack'],
      target: 1,
    },
  ],
  postgres: Object.entries({ select: 'SELECT 1', transfer: 'Transfer' }).map(([work, label]) => ({
    label,
    kind: 'postgres',
    options: { work },
    peers: ['pg-pool'],
    target: 1,
  })),
  rpc: [0, 100, 1000].map((batch) => ({
    label: batch === 0 ? 'One call' : `Batch of ${batch.toLocaleString('en')}`,
    kind: 'rpc',
    options: { batch },
    peers: ['jayson'],
    target: 1,
  })),
  memory: [
    { label: 'A waiting caller', kind: 'waiter', peers: POOLS, target: 1 },
    { label: 'An idle pool of 10', kind: 'idle', peers: POOLS },
  ],
  growth: [
    ...growth(
      (n) => `Checkout, ${n} callers`,
      'pool',
      LARGE,
      (callers) => ({ callers }),
      ['floor'],
    ),
    ...growth(
      (n) => `Checkout, 2,000 callers, maxSize ${n}`,
      'pool',
      [10, 1000],
      (max) => ({ callers: 2000, max }),
      ['floor'],
    ),
    ...growth(
      (n) => `Add and unwind, ${n} resources`,
      'unwind',
      LARGE,
      (size) => ({ size }),
      ['floor'],
    ),
    ...growth(
      (n) => `Wait and abort, ${n} callers`,
      'abandon',
      LARGE,
      (size) => ({ size, by: 'abort' }),
    ),
    ...growth(
      (n) => `Wait and time out, ${n} callers`,
      'abandon',
      LARGE,
      (size) => ({ size, by: 'timeout' }),
    ),
  ],
};
