// What is measured, against whom, and the ratio to aim for: the best peer's cost over ours. A row
// may ask for its own number of `rounds` or `turns`.

export const OURS = 'foundation-utils';

const POOLS = ['generic-pool', 'tarn', 'sequelize-pool', 'lightning-pool', 'pg-pool'];
const SEMAPHORES = ['async-sema', 'async-mutex'];

const counted = (count, noun) => `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;

const contest = (label, kind, options, peers, target = 1) => ({
  label: `${label}, ${counted(options.callers, 'caller')}`,
  kind,
  options,
  peers,
  target,
  ...(options.callers >= 10_000 && { turns: 2 }),
});

const bothForms = (row) => [
  { ...row, label: `${row.label}, tight` },
  // A second turn would have had a long warm-up.
  { ...row, label: `${row.label}, plain`, options: { ...row.options, plain: true }, turns: 1 },
];

const feature = (label, options, peers) =>
  contest(label, 'pool', { callers: 100, ...options }, peers);

const overKeys = (method, lock) =>
  [100, 10_000].map((callers) =>
    contest(`Keyed ${method}`, 'lock', { lock, callers }, ['async-lock'], 2),
  );

const underUsing = (label, name, native) => ({
  label: `${label}, ${native ? 'native on Node 24' : 'compiled for Node 20'}`,
  kind: 'block',
  options: { name, native },
  peers: ['object literal'],
  target: 1 / 1.25,
});

const besidePg = (label, kind, options, target) => ({
  label,
  kind,
  options,
  peers: ['pg.Pool'],
  target,
  // One process can be a twentieth faster than the next, so these need more of them.
  ...(kind === 'burst' ? { rounds: 3, turns: 4 } : { rounds: 10, turns: 8 }),
});

/** One cost at two sizes, measured side by side, and the same for the floor if it has one. */
const growth = (label, kind, [small, large], hasFloor) => ({
  label,
  kind,
  rounds: 2,
  turns: 2,
  columns: {
    Small: [OURS, small],
    Large: [OURS, large],
    ...(hasFloor && { 'Floor, small': ['floor', small], 'Floor, large': ['floor', large] }),
  },
});

const sizes = (name, rest) => [10_000, 100_000].map((size) => ({ [name]: size, ...rest }));

export const TABLES = {
  checkout: [
    contest('Checkout', 'pool', { callers: 1 }, POOLS, 4),
    contest('Checkout', 'pool', { callers: 5 }, POOLS, 4),
    contest('Checkout', 'pool', { callers: 100 }, POOLS, 2),
    contest('Checkout', 'pool', { callers: 10_000 }, POOLS, 2),
  ].flatMap((row) => bothForms({ ...row, others: ['floor'] })),
  features: [
    feature('Sync validate', { validate: 'sync' }, POOLS.slice(0, 4)),
    feature('Async validate', { validate: 'async' }, ['generic-pool', 'tarn', 'lightning-pool']),
    feature('A signal', { signal: true }, ['tarn']),
    feature('Through use', { use: true }, ['generic-pool']),
  ],
  locks: [
    contest('Mutex', 'lock', { lock: 'mutex', callers: 1 }, SEMAPHORES),
    contest('Mutex', 'lock', { lock: 'mutex', callers: 100 }, SEMAPHORES),
    contest('Semaphore of 10', 'lock', { lock: 'semaphore', callers: 100 }, SEMAPHORES),
    ...overKeys('lock', 'keyed'),
    ...overKeys('withLock', 'keyedCallback'),
  ].flatMap(bothForms),
  guards: [
    underUsing('guard', 'guard', true),
    underUsing('guard', 'guard', false),
    underUsing('statedGuard', 'mapped', true),
    underUsing('statedGuard', 'mapped', false),
    {
      label: 'Builder of 5, on Node 24',
      kind: 'block',
      options: { name: 'builder', native: true },
      peers: ['DisposableStack'],
      target: 1,
    },
  ],
  postgres: [
    besidePg('Pool.query', 'postgres', { work: 'select' }, 1),
    besidePg('A transfer', 'postgres', { work: 'transfer' }, 0.95),
    besidePg('A burst of 50', 'burst', {}, 2),
  ],
  rpc: [0, 1000].map((batch) => ({
    label: batch === 0 ? 'One call' : `Batch of ${batch.toLocaleString('en')}`,
    kind: 'rpc',
    options: { batch },
    peers: ['jayson'],
    target: 1,
  })),
  memory: [
    { label: 'A waiting caller', kind: 'waiter', peers: POOLS, rounds: 1, target: 1 },
    { label: 'An idle pool of 10', kind: 'idle', peers: POOLS, rounds: 1 },
    { label: 'An empty pool', kind: 'empty', peers: POOLS, rounds: 1 },
    {
      label: 'An empty pool, ours in a group',
      kind: 'empty',
      options: { inGroup: true },
      peers: POOLS,
      rounds: 1,
    },
  ],
  growth: [
    growth('Checkout, 10,000 and 100,000 callers', 'pool', sizes('callers'), true),
    {
      ...growth(
        'Checkout that moves capacity, 100 and 1,000 pools',
        'move',
        [{ size: 100 }, { size: 1000 }],
        true,
      ),
      rounds: 5,
    },
    growth('Add and unwind, 10,000 and 100,000 resources', 'unwind', sizes('size'), true),
    growth('Wait and abort, 10,000 and 100,000 callers', 'abandon', sizes('size', { by: 'abort' })),
    growth(
      'Wait and time out, 10,000 and 100,000 callers',
      'abandon',
      sizes('size', { by: 'timeout' }),
    ),
  ],
};
