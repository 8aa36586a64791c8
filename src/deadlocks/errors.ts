import type { Lock } from '../core/lock-observer.js';
import { userFrames } from './call-site.js';
import type { Wait } from './wait-graph.js';

/** A wait could never be served. The message shows what each task in the cycle holds and awaits. */
export class DeadlockError extends Error {
  override readonly name = 'DeadlockError';
  readonly code = 'ERR_DEADLOCK';
}

/**
 * Makes the error for the newest wait of `cycle`, which is its last. Other tasks that hold and wait
 * at the same lines are shown once, with a count.
 */
export function deadlockError(cycle: readonly Wait[]): DeadlockError {
  const awaitedLocks = new Set(cycle.map(({ lock }) => lock));
  const [thisTask, ...otherTasks] = cycle
    .toReversed()
    .map((wait) => describeTask(wait, awaitedLocks));

  const counts = new Map<string, number>();
  for (const task of otherTasks) counts.set(task, (counts.get(task) ?? 0) + 1);

  const paragraphs = [
    'Found a deadlock: this wait can never be served, since all who hold what it needs wait too.',
    `This task ${thisTask}`,
  ];
  for (const [task, count] of counts) {
    paragraphs.push(count === 1 ? `Another task ${task}` : `Each of ${count} other tasks ${task}`);
  }
  return new DeadlockError(`${paragraphs.join('\n\n')}\n`);
}

/** Says what a task holds of `awaitedLocks` and what it waits for, each with the user's lines. */
function describeTask(wait: Wait, awaitedLocks: ReadonlySet<Lock>): string {
  const holds = wait.holds
    .filter(({ lock, grant }) => awaitedLocks.has(lock) && !grant.disposed)
    .map((hold) => `holds ${describeShare(hold)}, taken\n${userFrames(hold.site)}`);
  const waitsFor = `waits for ${describeShare(wait)}\n${userFrames(wait.site)}`;
  return [...new Set(holds), waitsFor].join('\nand ');
}

/** For example, `the mutex "cache"` or `1 of 3 in the pool "db"`. */
function describeShare({ lock, weight }: Pick<Wait, 'lock' | 'weight'>): string {
  return lock.capacity === 1 ? lock.label : `${weight} of ${lock.capacity} in ${lock.label}`;
}
