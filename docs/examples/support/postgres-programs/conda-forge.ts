import { join } from 'node:path';
import type { FetchJob, Source } from './cache.js';
import { findOnPath, type Machine } from './machine.js';
import type { Programs } from './programs.js';
import { runTool } from './run-tool.js';

const TOOLS = ['micromamba', 'mamba', 'conda'];

/** conda-forge's build of PostgreSQL 18. */
export const condaForge: Source = {
  name: 'conda-forge',

  findTool(machine: Machine): string | undefined {
    return TOOLS.flatMap((name) => findOnPath(machine, name))[0];
  },

  async fetch({ tool, env, prefix, scratch, signal }: FetchJob): Promise<void> {
    const onlyCondaForge = ['--override-channels', '--channel', 'conda-forge'];
    const args = ['create', '--yes', '--prefix', prefix, ...onlyCondaForge, 'postgresql=18'];
    // With a package cache of its own, an interrupted fetch cannot damage the user's.
    await runTool(tool, args, { cwd: scratch, env: { ...env, CONDA_PKGS_DIRS: scratch }, signal });
  },

  programsIn(prefix: string): Programs {
    return { bin: join(prefix, 'bin'), libraries: [] };
  },
};
