// What is measured, and against whom. A row's `columns` give each column's contender and options, and
// its `peers` name the columns that our lead is taken over. A row may ask for its own number of
// `rounds` or `turns`.

export const OURS = 'foundation-utils';

export const POOLS = ['generic-pool', 'tarn', 'sequelize-pool', 'lightning-pool', 'pg-pool'];
/** The pools whose acquire timeout can be turned off. */
const CAN_BE_UNTIMED = ['generic-pool', 'lightning-pool', 'pg-pool'];
const SEMAPHORES = ['async-sema', 'async-mutex'];
const DRIVERS = ['pg.Pool', 'postgres.js'];

/** The name of the column in which a pool has no timeout. */
export const untimed = (pool) => `${pool}, no timeout`;

export const callersLabel = (count) =>
  `${count.toLocaleString('en')} ${count === 1 ? 'caller' : 'callers'}`;

/** A row in which we and each of `peers` get the same options. */
const beside = (peers, label, kind, options = {}, repeats = {}) => ({
  label,
  kind,
  options,
  peers,
  columns: Object.fromEntries([OURS, ...peers].map((name) => [name, [name, options]])),
  ...repeats,
});

function contest(peers, label, kind, options) {
  const { callers, plain } = options;
  // A plain loop gets one turn, because a second would have had a long warm-up.
  const repeats = plain ? { turns: 1 } : callers >= 10_000 ? { turns: 2 } : {};
  return beside(peers, label, kind, options, repeats);
}

function checkout(options) {
  const row = contest(POOLS, callersLabel(options.callers), 'pool', options);
  for (const pool of CAN_BE_UNTIMED) {
    row.columns[untimed(pool)] = [pool, { ...options, untimed: true }];
  }
  row.columns.floor = ['floor', options];
  // The lowest leads come from the plain loop, where a round gives only one sample.
  if (options.plain) row.rounds = options.callers >= 10_000 ? 7 : 9;
  return { ...row, peers: [...POOLS, ...CAN_BE_UNTIMED.map(untimed)] };
}

const feature = (peers, label, options) =>
  contest(peers, label, 'pool', { callers: 100, untimed: true, ...options });

const lock = (peers, label, name, callers) =>
  [false, true].map((plain) => {
    const fullLabel = `${label}, ${callersLabel(callers)}, ${plain ? 'plain' : 'tight'}`;
    return { ...contest(peers, fullLabel, 'lock', { lock: name, callers, plain }), rounds: 4 };
  });

function underUsing(label, name, native) {
  const fullLabel = `${label}, ${native ? 'native on Node 24' : 'compiled for Node 20'}`;
  return beside(['object literal'], fullLabel, 'block', { name, native });
}

const trips = (label, options, turns = 5) =>
  beside(DRIVERS, label, 'trips', options, { rounds: 1, turns });

/** One cost at two sizes, measured side by side, and the same for its baseline if it has one. */
const growth = (label, kind, [small, large], hasBaseline) => ({
  label,
  kind,
  rounds: 2,
  turns: 2,
  columns: {
    Small: [OURS, small],
    Large: [OURS, large],
    ...(hasBaseline && {
      'Baseline, small': ['baseline', small],
      'Baseline, large': ['baseline', large],
    }),
  },
});

const sizes = (name, rest) => [10_000, 100_000].map((size) => ({ [name]: size, ...rest }));

const ONCE = { rounds: 1, turns: 1 };

export const ROWS = {
  checkout: [false, true].flatMap((plain) =>
    [1, 5, 100, 10_000].map((callers) => checkout({ callers, plain })),
  ),
  features: [
    feature(POOLS.slice(0, 4), 'Sync validate', { validate: 'sync' }),
    feature(['generic-pool', 'tarn', 'lightning-pool'], 'Async validate', { validate: 'async' }),
    feature(['tarn'], 'A signal', { signal: true }),
    feature(['generic-pool'], 'Through use', { use: true }),
  ],
  locks: [
    lock(SEMAPHORES, 'Mutex', 'mutex', 1),
    lock(SEMAPHORES, 'Mutex', 'mutex', 100),
    lock(SEMAPHORES, 'Semaphore of 10', 'semaphore', 100),
    lock(['async-lock'], 'Keyed lock', 'keyed', 100),
    lock(['async-lock'], 'Keyed lock', 'keyed', 10_000),
    lock(['async-lock'], 'Keyed withLock', 'keyedCallback', 100),
    lock(['async-lock'], 'Keyed withLock', 'keyedCallback', 10_000),
  ].flat(),
  guards: [
    underUsing('guard', 'guard', true),
    underUsing('guard', 'guard', false),
    underUsing('statedGuard', 'mapped', true),
    underUsing('statedGuard', 'mapped', false),
    beside(['DisposableStack'], 'Builder of 5, on Node 24', 'block', {
      name: 'builder',
      native: true,
    }),
  ],
  trips: [
    trips('A query', { work: 'read' }),
    trips('A query on a new pool', { work: 'read', cold: true }),
    trips('A query after 11 s idle', { work: 'read', idleMs: 11_000 }, 1),
    trips('A transfer', { work: 'transfer' }),
    trips('A transfer, ours with `lazyBegin`', { work: 'transfer', lazyBegin: true }),
    trips('A transfer, both updates sent at once', { work: 'transfer', pipeline: true }),
    trips('A flood of 200 queries', { work: 'read', callers: 200 }, 3),
    trips('A flood of 200 on a new pool', { work: 'read', callers: 200, cold: true }, 3),
  ],
  loopback: [
    beside(DRIVERS, 'A query', 'throughput', { work: 'read' }, { turns: 8 }),
    beside(DRIVERS, 'A transfer', 'throughput', { work: 'transfer' }, { turns: 8 }),
    beside(DRIVERS, 'A burst of 50', 'burst', {}, { rounds: 3, turns: 4 }),
  ],
  rpc: [
    beside(['jayson'], 'One call', 'rpc', { batch: 0 }),
    beside(['jayson'], 'Batch of 1,000', 'rpc', { batch: 1000 }),
  ],
  memory: [
    beside(POOLS, 'A waiting caller', 'waiter', {}, ONCE),
    beside(POOLS, 'An idle pool of 10', 'idle', {}, ONCE),
    beside(POOLS, 'An empty pool', 'empty', {}, ONCE),
    beside(POOLS, 'An empty pool, ours in a group', 'empty', { inGroup: true }, ONCE),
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
