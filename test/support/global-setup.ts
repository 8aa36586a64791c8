import type { TestProject } from 'vitest/node';
import { announcePostgres } from '../../docs/examples/support/postgres-programs/announce.js';
import { startsPostgres } from './postgres-tests.js';

/**
 * Finds or fetches PostgreSQL before any test file starts, so that the files do not each fetch it.
 * A run in which no file starts a server does not need one.
 */
export async function setup(project: TestProject): Promise<void> {
  if (project.vitest.state.getPaths().some(startsPostgres)) await announcePostgres();
}
