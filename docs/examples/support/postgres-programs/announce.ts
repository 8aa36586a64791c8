import { findPostgres } from './find.js';
import { type Machine, thisMachine } from './machine.js';
import { versionOf } from './programs.js';
import { SetupError } from './setup-error.js';

/**
 * Says which PostgreSQL `startPostgres` will run, after fetching it if need be. If there is none,
 * it prints one line and ends the process. A program calls this once, before it starts a server.
 */
export async function announcePostgres(signal?: AbortSignal, machine?: Machine): Promise<void> {
  try {
    machine ??= thisMachine();
    const { owner } = machine;
    const { programs, origin } = await findPostgres({ ...machine, signal });
    console.error(`Using PostgreSQL ${versionOf(programs, owner)}, ${origin}: ${programs.bin}`);
    if (owner) console.error(`It cannot run as root, so it runs as the user "${owner.name}".`);
  } catch (error) {
    signal?.throwIfAborted();
    if (!(error instanceof SetupError)) throw error;
    console.error(error.message);
    process.exit(1);
  }
}
