import { userFrames } from './call-site.js';
import type { Wait } from './wait-graph.js';

/** A wait could never be served. The message shows what each task in the cycle holds and awaits. */
export class DeadlockError extends Error {
  override readonly name = 'DeadlockError';
  readonly code = 'ERR_DEADLOCK';
}

/** The error for the last wait of `cycle`. Tasks that are at the same lines are shown once. */
export function deadlockError(cycle: readonly Wait[]): DeadlockError {
  const awaited = new Set(cycle.map(({ lock }) => lock));
  const [own, ...others] = cycle.toReversed().map((wait) => {
    const holds = wait.holds
      .filter(({ lock, grant }) => awaited.has(lock) && !grant.disposed)
      .map((hold) => `holds ${amount(hold)}, taken\n${userFrames(hold.site)}\nand `);
    return `${[...new Set(holds)].join('')}waits for ${amount(wait)}\n${userFrames(wait.site)}`;
  });
  const counts = new Map<string, number>();
  for (const task of others) counts.set(task, (counts.get(task) ?? 0) + 1);
  const parts = [
    'Found a deadlock: this wait can never be served, since all who hold what it needs wait too.',
    `This task ${own}`,
    ...Array.from(counts, ([task, count]) =>
      count === 1 ? `Another task ${task}` : `Each of ${count} other tasks ${task}`,
    ),
  ];
  return new DeadlockError(`${parts.join('\n\n')}\n`);
}

function amount({ lock, weight }: Pick<Wait, 'lock' | 'weight'>): string {
  return lock.capacity === 1 ? lock.label : `${weight} of ${lock.capacity} in ${lock.label}`;
}
