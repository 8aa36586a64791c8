// pg.Pool is the oracle: each random program runs on it and on `Pool`, against one real server.

import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { Pool } from 'foundation-utils/postgres';
import pg from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { compare, DIFFERENCES } from '../support/differential/differences.js';
import { programs } from '../support/differential/programs.js';
import { runProgram } from '../support/differential/run.js';
import { usePostgres } from '../support/postgres.js';

const database = await usePostgres();
const IS_SOAK = import.meta.env.MODE === 'soak';
const numRuns = IS_SOAK ? 5000 : 200;
const seed = Number(process.env.SEED ?? (IS_SOAK ? Date.now() % 2 ** 31 : 20_261_224));

test('each difference that the comparison allows is a row of the table in the manual', () => {
  const manual = readFileSync('docs/migrating.md', 'utf8');
  for (const when of DIFFERENCES) expect(manual).toContain(`\n| ${when} `);
});

test(
  `${numRuns} random programs differ from pg.Pool only as the manual says`,
  { timeout: numRuns * 2000 },
  async () => {
    const admin = await new pg.Client(database.url).connect();
    onTestFinished(() => admin.end());
    const met = new Set();
    let comparedToTheEnd = 0;
    const property = fc.asyncProperty(programs, async (program) => {
      const theirs = await runProgram(pg.Pool, program, database.login, admin);
      const ours = await runProgram(Pool, program, database.login, admin);
      const { differences, isWhole } = compare(program, theirs, ours);
      for (const difference of differences) met.add(difference);
      if (isWhole) comparedToTheEnd++;
    });
    await fc.assert(property, { seed, numRuns, unbiased: true, includeErrorInReport: true });
    expect(met).toEqual(new Set(DIFFERENCES));
    expect(comparedToTheEnd).toBeGreaterThan(numRuns / 4);
  },
);
