import type pg from 'pg';
import { checkBoolean, wrongType } from '../../core/checks.js';
import type { PoolConfig } from '../../pool/index.js';
import { POOL_CONFIG_KEYS } from '../../pool/internals.js';
import {
  asConfig,
  checkHooks,
  type ConnectionConfig,
  PG_POOL_LIMITS,
} from '../connection/settings.js';
import type { Notifier } from './notifier.js';

/**
 * The options of `Pool`: those of pg.Pool, those of a `ResourcePool`, `onReturn` and
 * `rollbackOnRelease`.
 */
export interface PoolOptions extends pg.PoolConfig, PoolConfig, Pick<ConnectionConfig, 'onReturn'> {
  /**
   * Whether a client that is released inside a transaction is rolled back. The default is `true`.
   *
   * With `false` the client is lent again as it is, as in pg.Pool, and `pool.query` may leave a
   * transaction open. That is for test suites that wrap each test in one transaction on a pool of
   * one.
   */
  rollbackOnRelease?: boolean | undefined;
}

/** Each limit's name in pg.Pool, and here. */
const ALIASES = [
  ...Object.entries(PG_POOL_LIMITS).filter(([theirs, ours]) => theirs !== ours),
  ['connectionTimeoutMillis', 'acquireTimeoutMs'],
] as const;

/** What the options say that neither pg.Pool nor a `PoolConfig` has a place for. */
export interface DropInOptions {
  /** pg.Pool's `min`. It keeps connections from idling out, but never opens one. */
  readonly min: number;
  /** Whether a connection that cannot be opened fails one caller, as it does in pg.Pool. */
  readonly failsOneCallerEach: boolean;
  /** `connectionTimeoutMillis`, or `Infinity`. */
  readonly loginTimeoutMs: number;
  readonly rollbackOnRelease: boolean;
}

interface SplitOptions {
  /** Becomes `pool.options`, where programs expect every limit under pg.Pool's name for it. */
  readonly forPgPool: pg.PoolConfig;
  readonly forResources: PoolConfig;
  readonly forManager: DropInOptions;
}

/** Checks `Pool`'s options, and sorts them by who reads them. */
export function splitOptions(given: PoolOptions | undefined): SplitOptions {
  const options: PoolOptions = asConfig('the options', given ?? {});
  checkHooks(options);
  checkAliases(options);
  checkBoolean('rollbackOnRelease', options.rollbackOnRelease);
  const forResources = { ...pgLimits(options), ...ownOptions(options) };
  const forManager = {
    min: Math.ceil(readLimit(options, 'min') ?? 0),
    failsOneCallerEach: options.createAttempts === undefined,
    loginTimeoutMs: readLimit(options, 'connectionTimeoutMillis') ?? Infinity,
    rollbackOnRelease: options.rollbackOnRelease ?? true,
  };
  return { forPgPool: pgOptions(options, forResources), forResources, forManager };
}

function checkAliases(options: PoolOptions): void {
  const isGiven = (key: string): boolean => Reflect.get(options, key) !== undefined;
  for (const [theirs, ours] of ALIASES) {
    if (isGiven(theirs) && isGiven(ours)) {
      throw new TypeError(`"${theirs}" and "${ours}" are one limit; give only one of them`);
    }
  }
}

/** The keys of a `PoolConfig` that were given. `maxUses` is left out, since pg.Pool has it too. */
function ownKeysOf(options: PoolOptions): string[] {
  return POOL_CONFIG_KEYS.filter(
    (key) => key !== 'maxUses' && isMeantForUs(key, Reflect.get(options, key)),
  );
}

/**
 * pg.Pool ignores keys that it does not know, so a program may already use `group` or `fifo` for
 * something else. We take those two only if they have the type that we expect.
 */
function isMeantForUs(key: string, value: unknown): boolean {
  if (key === 'group') return typeof value === 'object' && value !== null;
  if (key === 'fifo') return typeof value === 'boolean';
  return value !== undefined;
}

function ownOptions(options: PoolOptions): PoolConfig {
  const limits = ownKeysOf(options).map((key) => [key, fromText(Reflect.get(options, key))]);
  // pg.Pool ignores a `name`, so one that is not text is not meant for us.
  const name = typeof options.name === 'string' ? options.name : undefined;
  return { ...Object.fromEntries(limits), name };
}

/** The options without our own keys. A limit that was given by our name appears under pg.Pool's. */
function pgOptions(options: PoolOptions, limits: PoolConfig): pg.PoolConfig {
  const result: PoolOptions = { ...options };
  // The spread has dropped a password that pg made non-enumerable.
  if ('password' in options) result.password = options.password;
  for (const key of ownKeysOf(options)) Reflect.deleteProperty(result, key);
  const { maxSize, minSize, maxIdleMs, maxLifetimeMs = Infinity } = limits;
  if (options.maxSize !== undefined) result.max = maxSize;
  if (options.minSize !== undefined) result.min = minSize;
  if (options.maxIdleMs !== undefined) {
    result.idleTimeoutMillis = maxIdleMs === Infinity ? 0 : maxIdleMs;
  }
  if (maxLifetimeMs !== Infinity) result.maxLifetimeSeconds ??= maxLifetimeMs / 1000;
  return result;
}

/** pg.Pool's limits and defaults, as a `PoolConfig`. */
function pgLimits(options: PoolOptions): PoolConfig {
  const max = readLimit(options, 'max') ?? readLimit(options, 'poolSize') ?? 10;
  const idleMs =
    options.idleTimeoutMillis === undefined ? 10_000 : readLimit(options, 'idleTimeoutMillis');
  return {
    maxSize: Math.min(Math.ceil(max), Number.MAX_SAFE_INTEGER),
    minSize: 0,
    maxUses: Math.ceil(readLimit(options, 'maxUses') ?? Infinity),
    maxIdleMs: idleMs ?? Infinity,
    maxLifetimeMs: 1000 * (readLimit(options, 'maxLifetimeSeconds') ?? Infinity),
    acquireTimeoutMs: readLimit(options, 'connectionTimeoutMillis') ?? Infinity,
    createTimeoutMs: Infinity,
    // pg.Pool never pings. By its default, a connection that has idled this long is closed anyway.
    validateAfterIdleMs: 10_000,
    // A ping on a timer would keep awake a database that scales to zero.
    healthCheckIntervalMs: Infinity,
    createAttempts: 1,
    maxConcurrentCreates: Infinity,
    maxWaiting: Infinity,
  };
}

/**
 * Reads a limit as users give it to pg.Pool, which may be as text from the environment. It returns
 * `undefined` for 0 and whatever else pg.Pool treats as not set, such as the `NaN` of
 * `Number(undefined)`.
 */
function readLimit(options: object, name: string): number | undefined {
  const value = fromText(Reflect.get(options, name));
  if (!value) return undefined;
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  if (value < 0) throw new RangeError(`${name} must be 0 or more, got ${value}`);
  return value;
}

function fromText(value: unknown): unknown {
  return typeof value === 'string' && !Number.isNaN(Number(value)) ? Number(value) : value;
}

/** The limits that pg.Pool reads again from `pool.options` as it runs. We read them only once. */
const RUNNING_LIMITS = [
  'max',
  'min',
  'maxUses',
  'maxLifetimeSeconds',
  'idleTimeoutMillis',
  'connectionTimeoutMillis',
] as const;

/** Returns a function that warns if one of those limits has been changed since this call. */
export function watchLimits(pool: pg.Pool, notifier: Notifier): () => void {
  const atStart = { ...pool.options };
  return () => {
    const changed = RUNNING_LIMITS.find((key) => !Object.is(pool.options[key], atStart[key]));
    if (changed === undefined) return;
    const message =
      `pool.options.${changed} was changed, but a running pool keeps the limits that it was made ` +
      'with. To change its size, call pool.resources.resize()';
    notifier.warnProcess('WARN_OPTION_IGNORED', message);
  };
}
