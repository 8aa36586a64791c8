import { resolve } from 'node:path';
import { cachedOrFetched } from './cache.js';
import { condaForge } from './conda-forge.js';
import { debian } from './debian.js';
import { installCommand } from './install-command.js';
import { findInstalled } from './installed.js';
import { type Machine, thisMachine } from './machine.js';
import { canRun, type Programs, programsIn } from './programs.js';
import { SetupError } from './setup-error.js';

export interface FoundPostgres {
  readonly programs: Programs;
  /** How it was found, in words for the user. */
  readonly origin: string;
}

/**
 * Takes the first of: the folder in `POSTGRES_BIN`, an installed server, conda-forge's build, and
 * the system's packages. The last two are fetched once. Throws a `SetupError` if there is none.
 */
export async function findPostgres(machine: Machine = thisMachine()): Promise<FoundPostgres> {
  const folder = machine.env.POSTGRES_BIN;
  if (folder) return { programs: namedPrograms(folder, machine), origin: 'named by POSTGRES_BIN' };

  const installed = findInstalled(machine);
  if (installed) return { programs: installed, origin: 'installed' };

  for (const source of [condaForge, debian]) {
    const programs = await cachedOrFetched(source, machine);
    if (programs) return { programs, origin: `fetched from ${source.name}` };
  }

  const command = installCommand(machine);
  const remedy = command
    ? `Install it with: ${command}`
    : 'Install it, and set POSTGRES_BIN to its bin folder.';
  throw new SetupError(`PostgreSQL was not found. ${remedy}`);
}

function namedPrograms(folder: string, { owner }: Machine): Programs {
  const programs = programsIn(resolve(folder));
  if (canRun(programs, owner)) return programs;
  const user = owner ? `the user "${owner.name}"` : 'you';
  throw new SetupError(
    `POSTGRES_BIN is "${folder}", which has no postgres, initdb and pg_ctl that ${user} can run.`,
  );
}
