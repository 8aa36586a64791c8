import type pg from 'pg';
import { wrongType } from '../../core/checks.js';
import type { PoolConfig } from '../../pool/index.js';
import { POOL_CONFIG_KEYS } from '../../pool/internals.js';
import {
  asConfig,
  checkHooks,
  type ConnectionConfig,
  PG_POOL_LIMITS,
} from '../connection/settings.js';

/** What `Pool` takes: pg.Pool's options, `onReturn`, and each key of a `PoolConfig`. */
export interface PoolOptions
  extends pg.PoolConfig, PoolConfig, Pick<ConnectionConfig, 'onReturn'> {}

/** Each limit's name in pg.Pool, and here. */
const ALIASES = [
  ...Object.entries(PG_POOL_LIMITS).filter(([theirs, ours]) => theirs !== ours),
  ['connectionTimeoutMillis', 'acquireTimeoutMs'],
  ['connectionTimeoutMillis', 'createTimeoutMs'],
] as const;

/** Splits the options into those of pg.Pool, with every limit under its name, and the pool's own. */
export function splitOptions(given: PoolOptions | undefined): [pg.PoolConfig, PoolConfig] {
  const options: PoolOptions = asConfig('the options', given ?? {});
  checkHooks(options);
  for (const [theirs, ours] of ALIASES) {
    if (Reflect.get(options, theirs) === undefined || Reflect.get(options, ours) === undefined)
      continue;
    throw new TypeError(`"${theirs}" and "${ours}" are one limit; give only one of them`);
  }
  // A spread alone would drop a password that pg has made non-enumerable.
  const theirs = { ...options, ...('password' in options && { password: options.password }) };
  const ours = pgLimits(options);
  for (const key of POOL_CONFIG_KEYS) {
    const value: unknown = Reflect.get(options, key);
    if (key === 'maxUses' || value === undefined) continue;
    Reflect.deleteProperty(theirs, key);
    // pg.Pool ignores a `name`, so one that is not text is not meant for us.
    if (key !== 'name') Reflect.set(ours, key, fromText(value));
    else if (typeof value === 'string') ours.name = value;
  }
  const { maxSize, minSize, maxIdleMs, maxLifetimeMs = Infinity } = ours;
  if (options.maxSize !== undefined) theirs.max = maxSize;
  if (options.minSize !== undefined) theirs.min = minSize;
  if (options.maxIdleMs !== undefined)
    theirs.idleTimeoutMillis = maxIdleMs === Infinity ? 0 : maxIdleMs;
  if (maxLifetimeMs !== Infinity) theirs.maxLifetimeSeconds ??= maxLifetimeMs / 1000;
  return [theirs, ours];
}

/** pg.Pool's limits and defaults in our terms. Its `min` fills nothing, so `Pool` applies that. */
function pgLimits(options: PoolOptions): PoolConfig {
  const max = readLimit(options, 'max') ?? readLimit(options, 'poolSize') ?? 10;
  const timeoutMs = readLimit(options, 'connectionTimeoutMillis') ?? Infinity;
  const idleMs =
    options.idleTimeoutMillis === undefined ? 10_000 : readLimit(options, 'idleTimeoutMillis');
  return {
    maxSize: Math.min(Math.ceil(max), Number.MAX_SAFE_INTEGER),
    minSize: 0,
    maxUses: Math.ceil(readLimit(options, 'maxUses') ?? Infinity),
    maxIdleMs: idleMs ?? Infinity,
    maxLifetimeMs: 1000 * (readLimit(options, 'maxLifetimeSeconds') ?? Infinity),
    acquireTimeoutMs: timeoutMs,
    createTimeoutMs: timeoutMs,
    createAttempts: 1,
    maxConcurrentCreates: Infinity,
    maxWaiting: Infinity,
  };
}

/**
 * A limit as users give it to pg.Pool, perhaps as text from the environment. It is `undefined` for
 * 0 and for whatever else pg.Pool takes for "not set", such as the `NaN` of a missing variable.
 */
export function readLimit(options: object, name: string): number | undefined {
  const value = fromText(Reflect.get(options, name));
  if (!value) return undefined;
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  if (value < 0) throw new RangeError(`${name} must be 0 or more, got ${value}`);
  return value;
}

function fromText(value: unknown): unknown {
  return typeof value === 'string' && !Number.isNaN(Number(value)) ? Number(value) : value;
}
