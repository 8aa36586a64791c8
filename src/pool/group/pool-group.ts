import { checkKeys, checkRequiredNumber, checkString, wholeNumber } from '../../core/checks.js';
import { printAs } from '../../core/print.js';
import { addStringTag } from '../../core/symbols.js';
import { Allocator } from './allocator.js';
import { JOIN } from './join.js';
import { Membership } from './membership.js';

/** The options of a {@link PoolGroup}. */
export interface PoolGroupOptions {
  /**
   * The most resources in all the group's pools together. A resource that is being created or
   * destroyed counts, until that hook ends or times out.
   */
  maxSize: number;
  /** Names the group in the message of a timeout that it has caused. */
  name?: string | undefined;
}

/** The counts of a {@link PoolGroup} at one moment, as its `stats()` gives them. */
export interface PoolGroupStats {
  /** The group's limit. */
  readonly maxSize: number;
  /** The sum of its pools' `totalResources`, which leaves out those being created and destroyed. */
  readonly totalResources: number;
  /** Callers in the queues of its pools. */
  readonly waiting: number;
  /** Pools that have joined and have not closed. */
  readonly pools: number;
}

/**
 * One limit over many pools, such as a pool for each tenant on one server.
 *
 * A pool joins with the option `group`, and leaves when it has closed. When the group is full and a
 * pool needs a resource, the one that has been idle longest in another pool is destroyed. If none
 * is idle, busy pools share the limit.
 *
 * @example
 * ```ts
 * import { PoolGroup } from 'foundation-utils';
 * import { postgresPool } from 'foundation-utils/postgres';
 *
 * const group = new PoolGroup({ maxSize: 20, name: 'tenants' });
 * await using ann = postgresPool('postgres://localhost/ann', { group });
 * await using bo = postgresPool('postgres://localhost/bo', { group });
 * ```
 */
export class PoolGroup {
  /**
   * @internal Written out so that `console.log` still shows it after a minifier renames the class.
   */
  static readonly name: string = 'PoolGroup';
  readonly #allocator: Allocator;

  static {
    addStringTag(this.prototype);
    printAs(this.prototype, (group) => ({ name: group.#allocator.name, ...group.stats() }));
  }

  /**
   * Makes a group with no pools in it.
   * @throws TypeError or RangeError for a bad, missing or unknown option.
   */
  constructor(options: PoolGroupOptions) {
    checkKeys('options', options, ['maxSize', 'name']);
    const { maxSize, name } = options;
    checkRequiredNumber('maxSize', maxSize, wholeNumber(1));
    if (name !== undefined) checkString('name', name);
    this.#allocator = new Allocator(maxSize, name);
    JOIN.set(this, (parts) => new Membership(this.#allocator, parts));
  }

  /** Gives the group's counts at this moment, as plain data. */
  stats(): PoolGroupStats {
    const { maxSize, members } = this.#allocator;
    let totalResources = 0;
    let waiting = 0;
    for (const member of members) {
      totalResources += member.resources;
      waiting += member.waiting;
    }
    return { maxSize, totalResources, waiting, pools: members.size };
  }
}
