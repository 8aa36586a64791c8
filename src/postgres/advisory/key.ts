import { createHash } from 'node:crypto';
import { wrongType } from '../../core/checks.js';

/**
 * The 64-bit number that PostgreSQL locks, as decimal text. For a string it is the first 8 bytes
 * of the SHA-256 of its UTF-8, big-endian and signed. That must never change: processes on two
 * releases would lock different numbers, and so could both hold the lock at once.
 */
export function advisoryKey(key: string | bigint): string {
  if (typeof key === 'string') {
    return String(createHash('sha256').update(key, 'utf8').digest().readBigInt64BE());
  }
  if (typeof key !== 'bigint') throw wrongType('key', 'a string or a bigint', key);
  if (BigInt.asIntN(64, key) !== key) {
    throw new RangeError(`key must fit a signed 64-bit integer, got ${key}`);
  }
  return String(key);
}
