import fs from 'node:fs';
import { join } from 'node:path';
import type { FetchJob, Source } from './cache.js';
import { findOnPath, type Machine, namesIn } from './machine.js';
import type { Programs } from './programs.js';
import { readTool, runTool, type ToolOptions } from './run-tool.js';

/** Holds one folder, named for the major version. */
const VERSIONS = 'usr/lib/postgresql';

/** The system's own packages, downloaded and unpacked but not installed. That needs no root. */
export const debian: Source = {
  name: 'apt',

  findTool(machine: Machine): string | undefined {
    const hasDpkg = findOnPath(machine, 'dpkg').length > 0;
    return hasDpkg ? findOnPath(machine, 'apt-get')[0] : undefined;
  },

  async fetch({ tool: aptGet, env, prefix, scratch, signal }: FetchJob): Promise<void> {
    // We read apt's answers, so they must not be translated.
    const options = { cwd: scratch, env: { ...env, LC_ALL: 'C' }, signal };
    const config = writePrivateConfig(scratch);

    // An update fails if any one repository does, and that may not be the one that we need.
    await runTool(aptGet, [...config, 'update'], options).catch(() => signal.throwIfAborted());
    const server = await findServerPackage(config, options);
    const libraries = await findMissingLibraries(server, config, options);
    await runTool(aptGet, [...config, 'download', server, ...libraries], options);

    for (const file of namesIn(scratch).filter((name) => name.endsWith('.deb'))) {
      console.error(`Unpacking ${file}`);
      await runTool('dpkg', ['-x', file, prefix], options);
    }
    // We did not fetch LLVM. Without this module, the server does not try to load it.
    fs.rmSync(join(versionFolder(prefix), 'lib/llvmjit.so'), { force: true });
  },

  programsIn(prefix: string): Programs {
    // Libraries are in folders named for the architecture, such as usr/lib/x86_64-linux-gnu.
    const libraries = ['lib', 'usr/lib'].flatMap((parent) =>
      namesIn(join(prefix, parent))
        .filter((name) => name.includes('-linux-'))
        .map((name) => join(prefix, parent, name)),
    );
    return { bin: join(versionFolder(prefix), 'bin'), libraries };
  },
};

function versionFolder(prefix: string): string {
  const [version = ''] = namesIn(join(prefix, VERSIONS));
  return join(prefix, VERSIONS, version);
}

/**
 * Gives the arguments that make apt keep its package lists in `scratch`. The system's lists may be
 * empty or stale, and only root could update them. The hooks that follow an update are left out,
 * because they rebuild the system's own caches.
 */
function writePrivateConfig(scratch: string): string[] {
  fs.mkdirSync(join(scratch, 'lists/partial'), { recursive: true });
  fs.mkdirSync(join(scratch, 'archives/partial'), { recursive: true });
  const lines = [
    `Dir::State::Lists "${join(scratch, 'lists')}";`,
    `Dir::Cache "${scratch}";`,
    `Dir::Log "${scratch}";`,
    '#clear APT::Update::Post-Invoke;',
    '#clear APT::Update::Post-Invoke-Success;',
  ];
  const file = join(scratch, 'apt.conf');
  fs.writeFileSync(file, `${lines.join('\n')}\n`);
  return ['--config-file', file];
}

/** The package `postgresql` is empty, and depends on the real one, such as `postgresql-15`. */
async function findServerPackage(config: string[], options: ToolOptions): Promise<string> {
  const answer = await readTool('apt-cache', [...config, 'depends', 'postgresql'], options);
  const server = /Depends: (postgresql-[\d.]+)$/m.exec(answer)?.[1];
  if (!server) throw new Error('the package lists have no PostgreSQL server');
  return server;
}

/** Asks apt what it would install along with `server`, and keeps the libraries that we need. */
async function findMissingLibraries(
  server: string,
  config: string[],
  options: ToolOptions,
): Promise<string[]> {
  const args = [...config, 'install', '--simulate', '--no-install-recommends', server];
  const plan = await readTool('apt-get', args, options);
  // A new package is listed as "Inst name (version". An upgrade has "[old version]" after the name.
  const missing = plan.match(/(?<=^Inst )\S+(?= \()/gm) ?? [];
  // Perl serves Debian's cluster scripts, and LLVM and Z3 serve the optional JIT compiler.
  return missing.filter((name) => /^z?lib/.test(name) && !/perl|llvm|z3/.test(name));
}
