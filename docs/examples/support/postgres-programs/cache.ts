// Each fetch fills a new folder of the cache, and writes a marker file there as its last step. Only
// a folder with that marker is ever used. So an interrupted fetch is never trusted, and fetches
// that run at the same time need no lock. A finished folder is not renamed, because conda writes
// the folder's path into the programs.

import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { deferOrAtExit } from '../at-exit.js';
import { type Machine, namesIn } from './machine.js';
import { canRun, type Programs } from './programs.js';
import { SetupError } from './setup-error.js';

const MARKER = 'complete';

/** A place from which PostgreSQL can be fetched. */
export interface Source {
  /** Its name in messages. The names of its folders in the cache start with it too. */
  readonly name: string;
  /** The package manager to fetch with, if the machine has one. */
  findTool(machine: Machine): string | undefined;
  /** Puts PostgreSQL into `job.prefix`. */
  fetch(job: FetchJob): Promise<void>;
  /** Says where the files are in a `prefix` that `fetch` has filled. */
  programsIn(prefix: string): Programs;
}

export interface FetchJob {
  /** What `findTool` gave. */
  readonly tool: string;
  readonly env: NodeJS.ProcessEnv;
  /** The folder to install into. It does not exist yet. */
  readonly prefix: string;
  /** An empty folder for downloads, which is deleted afterwards. */
  readonly scratch: string;
  /** Aborts on Ctrl-C. */
  readonly signal: AbortSignal;
}

/**
 * Gives the cached PostgreSQL of `source`, and fetches it first if need be. Gives `undefined` if
 * it is not cached and the machine has no tool to fetch it with.
 */
export async function cachedOrFetched(
  source: Source,
  machine: Machine,
): Promise<Programs | undefined> {
  const cached = findCached(source, machine);
  if (cached) return cached;
  const tool = source.findTool(machine);
  if (!tool) return undefined;

  console.error(
    `Fetching PostgreSQL from ${source.name} into ${machine.cache}. This is done once.`,
  );
  try {
    return await fetchIntoCache(source, machine, tool);
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new SetupError(`Could not fetch PostgreSQL from ${source.name}: ${reason}.`, { cause });
  }
}

function findCached(source: Source, machine: Machine): Programs | undefined {
  return namesIn(machine.cache)
    .filter((name) => name.startsWith(`${source.name}-`))
    .map((name) => join(machine.cache, name))
    .filter((folder) => fs.existsSync(join(folder, MARKER)))
    .map((folder) => source.programsIn(join(folder, 'prefix')))
    .find((programs) => canRun(programs, machine.owner));
}

async function fetchIntoCache(source: Source, machine: Machine, tool: string): Promise<Programs> {
  const firstCreated = fs.mkdirSync(machine.cache, { recursive: true });
  if (firstCreated) letEveryoneRead(firstCreated);
  const folder = fs.mkdtempSync(join(machine.cache, `${source.name}-`));
  const stop = new AbortController();
  const signal = AbortSignal.any(machine.signal ? [stop.signal, machine.signal] : [stop.signal]);
  using _unlessComplete = deferOrAtExit(() => {
    if (fs.existsSync(join(folder, MARKER))) return;
    stop.abort();
    fs.rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  });

  const prefix = join(folder, 'prefix');
  const scratch = join(folder, 'scratch');
  fs.mkdirSync(scratch);
  await source.fetch({ tool, env: machine.env, prefix, scratch, signal });
  fs.rmSync(scratch, { recursive: true });
  letEveryoneRead(folder);

  const programs = source.programsIn(prefix);
  if (!canRun(programs, machine.owner))
    throw new Error('the fetched programs do not run on this machine');

  // If another process has finished first, we use its folder and discard ours.
  const theirs = findCached(source, machine);
  if (theirs) return theirs;
  fs.writeFileSync(join(folder, MARKER), '');
  return programs;
}

/** Root runs the programs as another user, who must be able to read them whatever root's umask. */
function letEveryoneRead(folder: string): void {
  execFileSync('chmod', ['-R', 'a+rX', folder]);
}
