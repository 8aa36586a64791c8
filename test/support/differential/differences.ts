// The ways in which `Pool` may differ from pg.Pool in these programs. Each `when` is a row of the table
// in docs/migrating.md. Whether one applies is decided by pg.Pool's run alone, and where it does,
// `Pool` must do what the table says. Anywhere else the two must agree.

import { expect } from 'vitest';

/** Something that only pg.Pool's program sees. It changes nothing else, so the comparison goes on. */
const HARMLESS = [
  { when: 'A listener reads the async context', line: /^listener in another context/ },
  { when: '`release()` is called twice', line: /^Release called on client/ },
  { when: 'An idle connection dies', line: /^crash/ },
  { when: 'A statement fails in `pool.query`', line: /^made to keep/ },
];

const count = (lines, pattern) => lines.filter((line) => pattern.test(line)).length;

/**
 * After one of these the two pools are in different states, so the step-by-step comparison ends.
 * `check` gets what `Pool` saw in that step (`now`), and from that step on (`later`).
 */
const DECISIVE = [
  {
    when: '`pool.query` leaves a transaction open',
    situations: ['query left a transaction open'],
    needsRollback: true,
    check: ({ now }) => expect(count(now, /ERR_OPEN_TRANSACTION/)).toBeGreaterThan(0),
  },
  {
    when: 'A client is released inside a transaction',
    situations: ['connect left a transaction open', 'lent in a transaction'],
    needsRollback: true,
    // A connection that has had its last use is closed by both pools, which rolls back too.
    check: ({ now }) => expect(count(now, /WARN_ROLLED_BACK|^remove/)).toBeGreaterThan(0),
  },
  {
    when: 'A client is released with a statement running',
    situations: ['released with a statement running'],
    check({ later }) {
      expect(count(later, /WARN_CANCELLED|^killed/)).toBeGreaterThan(0);
      expect(count(later, /^error event/)).toBeLessThanOrEqual(count(later, /^killed/));
    },
  },
  {
    when: 'A lent connection dies',
    situations: ['lent client died', 'lent client died unheard'],
    check({ now, situation }) {
      const [killed] = now.filter((line) => line.startsWith('killed'));
      expect(now).toContain(killed.replace('killed', 'remove'));
      expect(now.includes('WARN_CONNECTION_LOST')).toBe(situation.endsWith('unheard'));
    },
  },
  {
    when: '`end()` is called with callers waiting',
    situations: ['ended with waiters'],
    check: ({ ours }) => expect(ours.notes.at(-1).counts.waitingCount).toBe(0),
    /** The waiters' statements run, and each caller gets its result. */
    mayStoreMore: true,
  },
];

export const DIFFERENCES = [...HARMLESS, ...DECISIVE].map(({ when }) => when);

function decisiveIn({ situations }, { rollbackOnRelease }) {
  for (const situation of situations) {
    const difference = DECISIVE.find((known) => known.situations.includes(situation));
    if (rollbackOnRelease || !difference.needsRollback) return { ...difference, situation };
  }
  return undefined;
}

/**
 * Fails unless `ours` differs from `theirs` only as listed. It returns the differences that it met, and
 * whether it could compare every step.
 */
export function compare(program, theirs, ours) {
  const allOurs = ours.notes.flatMap(({ seen }) => seen);
  for (const { when, line } of HARMLESS) expect(count(allOurs, line), when).toBe(0);
  const met = [];
  for (const [step, notes] of theirs.notes.entries()) {
    const { seen, counts, rows } = ours.notes[step];
    const decisive = decisiveIn(notes, program.options);
    if (decisive !== undefined) {
      const later = ours.notes.slice(step).flatMap((each) => each.seen);
      decisive.check({ now: seen, later, ours, situation: decisive.situation });
      const wasTold = count(later, /WARN_|ERR_OPEN_TRANSACTION/) > 0;
      const isExcused =
        wasTold || decisive.mayStoreMore || decisive.situation === 'lent client died';
      if (!isExcused) expect(ours.rows, 'rows that differ with no warning').toEqual(theirs.rows);
      return { differences: [...met, decisive.when], isWhole: false };
    }
    const harmless = HARMLESS.filter(({ line }) => count(notes.seen, line) > 0);
    met.push(...harmless.map(({ when }) => when));
    const rest = notes.seen.filter((entry) => !harmless.some(({ line }) => line.test(entry)));
    expect({ seen, counts, rows }, `step ${step}`).toEqual({
      seen: rest,
      counts: notes.counts,
      rows: notes.rows,
    });
  }
  expect([ours.ended, ours.rows]).toEqual([theirs.ended, theirs.rows]);
  return { differences: met, isWhole: true };
}
