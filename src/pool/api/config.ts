import {
  checkBoolean,
  checkFunction,
  checkKeys,
  checkNumber,
  checkString,
  DURATION,
  limitOf,
  type NumberRule,
  POSITIVE_DURATION,
  wholeNumber,
  wrongType,
} from '../../core/checks.js';
import { checkWait, WAIT_OPTIONS, type WaitOptions } from '../../core/wait.js';
import type { PoolGroup } from '../group/pool-group.js';

/**
 * The options of a `ResourcePool`, all optional. Durations are milliseconds, and `Infinity` means
 * never.
 */
export interface PoolConfig {
  /** A name for the pool, with which the message of each of its errors starts. */
  name?: string | undefined;
  /** The most resources, counting those being created and destroyed. The default is 10. */
  maxSize?: number | undefined;
  /**
   * The pool creates this many resources at the start, and replaces them. The default is 1, or 0 in
   * a group.
   */
  minSize?: number | undefined;
  /** How long a caller waits unless it names its own `timeoutMs`. The default is 30,000. */
  acquireTimeoutMs?: number | undefined;
  /**
   * How long `create` may take. After that it counts as failed and its capacity is freed; a
   * resource that still arrives is destroyed. The default is 30,000.
   */
  createTimeoutMs?: number | undefined;
  /** How long the pool waits for `destroy` before it frees the capacity. The default is 5,000. */
  destroyTimeoutMs?: number | undefined;
  /**
   * How long `validate` or `reset` may take before the resource is destroyed. The default is 5,000.
   */
  validateTimeoutMs?: number | undefined;
  /**
   * A resource is lent without a call to `validate` if it has shown life within this time: by its
   * create, a validation, or work in `use` or `withScope` that succeeded. With the default, 0, it
   * is validated before every loan, except a first loan within a second of its create.
   */
  validateAfterIdleMs?: number | undefined;
  /** Resources idle this long are destroyed, down to `minSize`. The default is 600,000. */
  maxIdleMs?: number | undefined;
  /** How often idle resources are validated. The default is 60,000. */
  healthCheckIntervalMs?: number | undefined;
  /** The age at which a resource retires, less up to 10% at random. The default is `Infinity`. */
  maxLifetimeMs?: number | undefined;
  /** The number of loans after which a resource retires. The default is `Infinity`. */
  maxUses?: number | undefined;
  /**
   * How many creates in a row may fail before an empty pool rejects its callers. The default is 3.
   * If you leave it out, a pool that has worked before also keeps its callers through the first 5 s
   * of failures.
   */
  createAttempts?: number | undefined;
  /**
   * The most creates that run at once and, separately, the most health checks. The default is 10.
   */
  maxConcurrentCreates?: number | undefined;
  /**
   * The most callers who may wait for another holder. Any more get `QueueFullError`. The default is
   * 1,000,000.
   */
  maxWaiting?: number | undefined;
  /** A lease held longer is reported by a `leak` event. The default is `Infinity`. */
  leakThresholdMs?: number | undefined;
  /**
   * Whether a throw in `use`, or in a lease's `withScope`, destroys the resource. By default it
   * does if the pool can destroy the resource and has no `validate` or `reset` to check it with. If
   * the function throws, that goes to the `error` event and the resource is destroyed.
   */
  discardOnError?: boolean | ((error: unknown) => boolean) | undefined;
  /**
   * Chooses what the pool does after a failed create. `attempt` is the count of failures in a row.
   *
   * Return a number for the delay in milliseconds, or `undefined` or `true` for the usual backoff.
   * Return `false` if the error is permanent: an empty pool then rejects its callers now, and tries
   * nothing until another caller comes.
   */
  retryCreate?: ((error: unknown, attempt: number) => boolean | number | void) | undefined;
  /**
   * Lends the resource that has been idle longest. By default it is the one that came back last.
   */
  fifo?: boolean | undefined;
  /**
   * A limit that this pool shares with others, as well as its own `maxSize`. Its `minSize` must be
   * 0.
   */
  group?: PoolGroup | undefined;
}

/** The options of a pool's `acquire`, `tryAcquire` and `use`. */
export interface AcquireOptions extends WaitOptions {
  /**
   * If `true`, an abort of `signal` during the loan ends the lease and destroys the resource. By
   * default the signal covers only the wait.
   */
  discardOnAbort?: boolean | undefined;
}

/** New limits for a running pool. One that is left out stays as it is. */
export type ResizeOptions = Pick<PoolConfig, 'maxSize' | 'minSize'>;

/** The options that are not numbers. */
const OTHER_OPTIONS = ['name', 'discardOnError', 'retryCreate', 'fifo', 'group'] as const;

type Other = (typeof OTHER_OPTIONS)[number];
type Limit = Exclude<keyof PoolConfig, Other>;

/** A checked config with every default filled in. Only {@link resizeSettings} changes it. */
export interface Settings
  extends Readonly<Record<Limit, number>>, Readonly<Pick<PoolConfig, Other>> {
  /** Idle eviction leaves this many resources. It is `minSize`, unless the policy has raised it. */
  readonly keptSize: number;
  /**
   * Whether waiters are kept through a short outage, which they are unless `createAttempts` was
   * given.
   */
  readonly outlastsRestarts: boolean;
}

const OPTIONS: Record<Limit, { readonly byDefault: number; readonly rule: NumberRule }> = {
  maxSize: { byDefault: 10, rule: wholeNumber(1) },
  minSize: { byDefault: 1, rule: wholeNumber(0) },
  acquireTimeoutMs: { byDefault: 30_000, rule: DURATION },
  createTimeoutMs: { byDefault: 30_000, rule: DURATION },
  destroyTimeoutMs: { byDefault: 5_000, rule: DURATION },
  validateTimeoutMs: { byDefault: 5_000, rule: DURATION },
  validateAfterIdleMs: { byDefault: 0, rule: DURATION },
  maxIdleMs: { byDefault: 600_000, rule: DURATION },
  healthCheckIntervalMs: { byDefault: 60_000, rule: POSITIVE_DURATION },
  maxLifetimeMs: { byDefault: Infinity, rule: POSITIVE_DURATION },
  maxUses: { byDefault: Infinity, rule: limitOf(1) },
  createAttempts: { byDefault: 3, rule: limitOf(1) },
  maxConcurrentCreates: { byDefault: 10, rule: limitOf(1) },
  maxWaiting: { byDefault: 1_000_000, rule: limitOf(0) },
  leakThresholdMs: { byDefault: Infinity, rule: DURATION },
};

export const POOL_CONFIG_KEYS: readonly string[] = [...Object.keys(OPTIONS), ...OTHER_OPTIONS];

export function readConfig(config: PoolConfig, keptSize = 0): Settings {
  checkKeys('the pool config', config, POOL_CONFIG_KEYS);
  const { name, discardOnError, retryCreate, fifo, group } = config;
  if (name !== undefined) checkString('name', name);
  if (!['undefined', 'boolean', 'function'].includes(typeof discardOnError)) {
    throw wrongType('discardOnError', 'a boolean or a function', discardOnError);
  }
  if (retryCreate !== undefined) checkFunction('retryCreate', retryCreate);
  checkBoolean('fifo', fifo);
  const entries = Object.entries(OPTIONS).map(([key, { byDefault, rule }]) => {
    const value: unknown = Reflect.get(config, key);
    checkNumber(key, value, rule);
    return [key, value ?? byDefault];
  });
  const limits: Record<Limit, number> = Object.fromEntries(entries);
  if (group !== undefined) {
    limits.minSize = config.minSize ?? 0;
    checkNoMinimum('minSize', limits.minSize);
    checkNoMinimum('min', keptSize);
  }
  checkSizes(limits.minSize, limits.maxSize);
  return {
    name,
    discardOnError,
    retryCreate,
    fifo,
    group,
    keptSize: Math.max(keptSize, limits.minSize),
    outlastsRestarts: config.createAttempts === undefined,
    ...limits,
  };
}

export const ACQUIRE_OPTIONS: readonly string[] = [...WAIT_OPTIONS, 'discardOnAbort'];

/** Throws for a bad or unknown option, and throws the reason of a signal that has aborted. */
export function checkAcquire(options: AcquireOptions): void {
  checkWait(options, ACQUIRE_OPTIONS);
  checkBoolean('discardOnAbort', options.discardOnAbort);
}

/** Changes both limits, or throws and changes neither. */
export function resizeSettings(settings: Settings, options: ResizeOptions): void {
  checkKeys('options', options, ['maxSize', 'minSize']);
  const { maxSize = settings.maxSize, minSize = settings.minSize } = options;
  checkNumber('maxSize', maxSize, OPTIONS.maxSize.rule);
  checkNumber('minSize', minSize, OPTIONS.minSize.rule);
  if (settings.group !== undefined) checkNoMinimum('minSize', minSize);
  checkSizes(minSize, maxSize);
  const keptSize = options.minSize ?? settings.keptSize;
  Object.assign(settings, { maxSize, minSize, keptSize });
}

/** A group may take any idle resource, so a pool in it cannot promise to keep some. */
function checkNoMinimum(name: string, size: number): void {
  if (size > 0) throw new RangeError(`${name} must be 0 in a pool that has a group, got ${size}`);
}

function checkSizes(minSize: number, maxSize: number): void {
  if (minSize > maxSize) {
    throw new RangeError(`minSize (${minSize}) must not be above maxSize (${maxSize})`);
  }
}
