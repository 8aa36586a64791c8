import {
  checkBoolean,
  checkKeys,
  checkNumber,
  checkString,
  DURATION,
  limitOf,
  type NumberRule,
  POSITIVE_DURATION,
  wholeNumber,
} from '../../core/checks.js';
import { checkWait, WAIT_OPTIONS, type WaitOptions } from '../../core/wait.js';

/** A pool's limits. Durations are milliseconds, and `Infinity` means never. */
export interface PoolConfig {
  /** Tells this pool from others in the messages of its errors. */
  name?: string | undefined;
  /** The most resources, counting those being created and destroyed. The default is 10. */
  maxSize?: number | undefined;
  /** Filled at the start, and refilled. The default is 1. */
  minSize?: number | undefined;
  /** How long a caller waits unless it names its own `timeoutMs`. The default is 30,000. */
  acquireTimeoutMs?: number | undefined;
  /** Past it its capacity is freed, and a late resource is destroyed. The default is 30,000. */
  createTimeoutMs?: number | undefined;
  /** Past it its capacity is freed. The default is 5,000. */
  destroyTimeoutMs?: number | undefined;
  /** For `validate` and for `reset`; past it the resource is destroyed. The default is 5,000. */
  validateTimeoutMs?: number | undefined;
  /** Skips `validate` for a resource idle for less. With 0, the default, only a first loan does. */
  validateAfterIdleMs?: number | undefined;
  /** Resources idle this long are destroyed, down to `minSize`. The default is 600,000. */
  maxIdleMs?: number | undefined;
  /** How often idle resources are validated. The default is 60,000. */
  healthCheckIntervalMs?: number | undefined;
  /** The age at which a resource retires, less up to 10% at random. The default is `Infinity`. */
  maxLifetimeMs?: number | undefined;
  /** The number of loans after which a resource retires. The default is `Infinity`. */
  maxUses?: number | undefined;
  /** Failed attempts in a row after which an empty pool fails its callers. The default is 3. */
  createAttempts?: number | undefined;
  /** Creates in flight, and likewise health checks. The default is 10. */
  maxConcurrentCreates?: number | undefined;
  /** One more caller gets `QueueFullError`. The default is 1,000,000. */
  maxWaiting?: number | undefined;
  /** A lease held longer is reported by a `leak` event. The default is `Infinity`. */
  leakThresholdMs?: number | undefined;
}

/** What a checkout takes. */
export interface AcquireOptions extends WaitOptions {
  /** Has `signal` cover the loan too: an abort then ends the lease as `discard()` does. */
  discardOnAbort?: boolean | undefined;
}

/** New limits for a running pool. One that is left out stays as it is. */
export type ResizeOptions = Pick<PoolConfig, 'maxSize' | 'minSize'>;

type Limit = Exclude<keyof PoolConfig, 'name'>;

/** A checked config with every default filled in. Only {@link resizeSettings} changes it. */
export type Settings = Readonly<Record<Limit, number> & { name: string | undefined }>;

const OPTIONS: Record<Limit, readonly [initial: number, rule: NumberRule]> = {
  maxSize: [10, wholeNumber(1)],
  minSize: [1, wholeNumber(0)],
  acquireTimeoutMs: [30_000, DURATION],
  createTimeoutMs: [30_000, DURATION],
  destroyTimeoutMs: [5_000, DURATION],
  validateTimeoutMs: [5_000, DURATION],
  validateAfterIdleMs: [0, DURATION],
  maxIdleMs: [600_000, DURATION],
  healthCheckIntervalMs: [60_000, POSITIVE_DURATION],
  maxLifetimeMs: [Infinity, POSITIVE_DURATION],
  maxUses: [Infinity, limitOf(1)],
  createAttempts: [3, limitOf(1)],
  maxConcurrentCreates: [10, limitOf(1)],
  maxWaiting: [1_000_000, limitOf(0)],
  leakThresholdMs: [Infinity, DURATION],
};

export const POOL_CONFIG_KEYS: readonly string[] = [...Object.keys(OPTIONS), 'name'];

export function readConfig(config: PoolConfig): Settings {
  checkKeys('the pool config', config, POOL_CONFIG_KEYS);
  if (config.name !== undefined) checkString('name', config.name);
  const entries = Object.entries(OPTIONS).map(([name, [initial, rule]]) => {
    const value: unknown = Reflect.get(config, name);
    checkNumber(name, value, rule);
    return [name, value ?? initial];
  });
  const settings: Settings = Object.fromEntries([...entries, ['name', config.name]]);
  checkSizes(settings.minSize, settings.maxSize);
  return settings;
}

const ACQUIRE_OPTIONS = [...WAIT_OPTIONS, 'discardOnAbort'];

/** Throws for a bad or unknown option, and throws the reason of a signal that has aborted. */
export function checkAcquire(options: AcquireOptions): void {
  checkWait(options, ACQUIRE_OPTIONS);
  checkBoolean('discardOnAbort', options.discardOnAbort);
}

/** Changes both limits, or throws and changes neither. */
export function resizeSettings(settings: Settings, options: ResizeOptions): void {
  checkKeys('options', options, ['maxSize', 'minSize']);
  const { maxSize = settings.maxSize, minSize = settings.minSize } = options;
  checkNumber('maxSize', maxSize, OPTIONS.maxSize[1]);
  checkNumber('minSize', minSize, OPTIONS.minSize[1]);
  checkSizes(minSize, maxSize);
  Object.assign(settings, { maxSize, minSize });
}

function checkSizes(minSize: number, maxSize: number): void {
  if (minSize > maxSize) {
    throw new RangeError(`minSize (${minSize}) must not be above maxSize (${maxSize})`);
  }
}
