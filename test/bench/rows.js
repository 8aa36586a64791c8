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

/** One cost at two sizes, measured side by side, and the same for the floor if it has one. */
const growth = (label, kind, [small, large], hasFloor) => ({
  label,
  kind,
  columns: {
    Small: [OURS, small],
    Large: [OURS, large],
    ...(hasFloor && { 'Floor, small': ['floor', small], 'Floor, large': ['floor', large] }),
  },
});

const sizes = (name, rest) => [10_000, 100_000].map((size) => ({ [name]: size, ...rest }));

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
    growth('Checkout, 10,000 and 100,000 callers', 'pool', sizes('callers'), true),
    growth(
      'Checkout, 2,000 callers, maxSize 10 and 1,000',
      'pool',
      [10, 1000].map((max) => ({ callers: 2000, max })),
      true,
    ),
    growth('Add and unwind, 10,000 and 100,000 resources', 'unwind', sizes('size'), true),
    growth('Wait and abort, 10,000 and 100,000 callers', 'abandon', sizes('size', { by: 'abort' })),
    growth(
      'Wait and time out, 10,000 and 100,000 callers',
      'abandon',
      sizes('size', { by: 'timeout' }),
    ),
    growth('JSON-RPC call, in a batch of 100 and 1,000', 'rpc', [{ batch: 100 }, { batch: 1000 }]),
  ],
};
