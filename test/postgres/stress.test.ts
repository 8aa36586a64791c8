import { test } from 'vitest';
import { canPipeline, usePostgres } from '../support/postgres.js';
import { stress } from '../support/stress.js';

const database = await usePostgres();

test.each(canPipeline ? [false, true] : [false])(
  'under random misuse, with pipeline %s, every report agrees with the database',
  (pipeline) => stress(database, { pipeline }),
);
