import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { announcePostgres } from '../../docs/examples/support/postgres-programs/announce.js';
import { findPostgres } from '../../docs/examples/support/postgres-programs/find.js';
import { cacheFolder } from '../../docs/examples/support/postgres-programs/machine.js';
import { findOwner } from '../../docs/examples/support/postgres-programs/owner.js';
import { environmentFor } from '../../docs/examples/support/postgres-programs/programs.js';
import { startNode } from '../support/program.js';
import { fakeMachine } from './fake-machine.js';

const ANNOUNCE = './docs/examples/support/postgres-programs/announce.ts';

beforeEach(() => {
  const progress = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => progress.mockRestore());
});

const folderFound = async (machine) => (await findPostgres(machine)).programs.bin;
const originFound = async (machine) => (await findPostgres(machine)).origin;

/** Does in a new process what a program does before it starts a server. */
function announce(machine) {
  const source = `
    import { announcePostgres } from '${ANNOUNCE}';
    await announcePostgres(undefined, ${JSON.stringify(machine)});`;
  return startNode(['--import', 'tsx', '--input-type=module', '--eval', source]);
}

test('it takes the variable, then an installed server, then conda-forge, then apt', async () => {
  const { machine, server, conda, apt } = fakeMachine();
  apt();
  expect(await originFound(machine)).toBe('fetched from apt');
  conda();
  expect(await originFound(machine)).toBe('fetched from conda-forge');
  server('usr/lib/postgresql/16/bin');
  expect(await originFound(machine)).toBe('installed');
  machine.env.POSTGRES_BIN = server('mine/bin');
  expect(await originFound(machine)).toBe('named by POSTGRES_BIN');
  expect(await folderFound(machine)).toBe(machine.env.POSTGRES_BIN);
});

describe('POSTGRES_BIN', () => {
  test.each([
    ['is missing', 'nowhere'],
    ['is a file', 'mine/bin/postgres'],
    ['has a program that does not run', 'mine/bin'],
  ])('is an error if it %s, even with a server installed', async (_, path) => {
    const { machine, at, server, script } = fakeMachine();
    server('path');
    server('mine/bin');
    script('mine/bin/initdb', 'exit 127');
    machine.env.POSTGRES_BIN = at(path);
    await expect(findPostgres(machine)).rejects.toThrow(`POSTGRES_BIN is "${at(path)}"`);
  });

  test('counts as not set if it is empty', async () => {
    const { machine, server } = fakeMachine();
    server('path');
    machine.env.POSTGRES_BIN = '';
    expect(await originFound(machine)).toBe('installed');
  });
});

describe('an installed server', () => {
  test("is taken from the PATH, then pg_config, then Debian's folders, then Homebrew's", async () => {
    const { machine, server, tool } = fakeMachine();
    const homebrew = server('opt/homebrew/opt/postgresql@17/bin');
    expect(await folderFound(machine)).toBe(homebrew);
    const debian = server('usr/lib/postgresql/15/bin');
    expect(await folderFound(machine)).toBe(debian);
    const configured = server('configured/bin');
    tool('pg_config', `echo '${configured}'`);
    expect(await folderFound(machine)).toBe(configured);
    const onPath = server('path');
    expect(await folderFound(machine)).toBe(onPath);
  });

  test('is the newest version that has more than a client', async () => {
    const { machine, at, server, script, tool } = fakeMachine();
    server('usr/lib/postgresql/9.6/bin');
    const newestServer = server('usr/lib/postgresql/15/bin');
    script('usr/lib/postgresql/17/bin/psql', '');
    tool('pg_config', `echo '${at('usr/lib/postgresql/17/bin')}'`);
    expect(await folderFound(machine)).toBe(newestServer);
  });

  test('is found through a link on the PATH', async () => {
    const { machine, at, server } = fakeMachine();
    const real = server('real/bin');
    fs.mkdirSync(at('path'));
    fs.symlinkSync(join(real, 'postgres'), at('path/postgres'));
    expect(await folderFound(machine)).toBe(real);
  });
});

describe('conda-forge', () => {
  test.each(['micromamba', 'mamba', 'conda'])('is the only channel given to %s', async (name) => {
    const { machine, conda, calls } = fakeMachine();
    conda(name);
    const prefix = dirname(await folderFound(machine));
    expect(calls()).toEqual([
      `${name} create --yes --prefix ${prefix} --override-channels --channel conda-forge postgresql=18`,
    ]);
  });
});

describe('apt', () => {
  test('downloads the server, and only the libraries that are missing and needed', async () => {
    const { machine, apt, calls } = fakeMachine();
    const plan = [
      'Inst libc6 [2.36-8] (2.36-9 Debian:12/stable [amd64])',
      'Inst libllvm14 (1:14.0.6-12 Debian:12/stable [amd64])',
      'Inst libpq5 (15.1 Debian:12/stable [amd64])',
      'Inst zlib1g (1:1.2.13 Debian:12/stable [amd64])',
      'Inst postgresql-common (248 Debian:12/stable [all])',
      'Conf libpq5 (15.1 Debian:12/stable [amd64])',
    ];
    apt({ plan: plan.join('\n') });
    const { programs } = await findPostgres(machine);
    const prefix = programs.bin.replace('/usr/lib/postgresql/15/bin', '');
    expect(calls().filter((call) => call.includes(' download '))).toEqual([
      expect.stringMatching(/ download postgresql-15 libpq5 zlib1g$/),
    ]);
    expect(environmentFor(programs).LD_LIBRARY_PATH.split(':').slice(0, 2)).toEqual([
      join(prefix, 'lib/x86_64-linux-gnu'),
      join(prefix, 'usr/lib/x86_64-linux-gnu'),
    ]);
    expect(fs.readdirSync(join(prefix, 'usr/lib/postgresql/15/lib'))).toEqual([]);
  });

  test('goes on if some repository fails to update', async () => {
    const { machine, apt } = fakeMachine();
    apt({ updateCode: 100 });
    expect(await originFound(machine)).toBe('fetched from apt');
  });

  test('says so if the lists have no server', async () => {
    const { machine, apt, tool } = fakeMachine();
    apt();
    tool('apt-cache', '');
    await expect(findPostgres(machine)).rejects.toThrow('lists have no PostgreSQL server');
  });
});

describe('the cache', () => {
  test('is filled once, and is used even when the tool has gone', async () => {
    const { machine, at, conda, calls } = fakeMachine();
    conda();
    const first = await folderFound(machine);
    expect(await folderFound(machine)).toBe(first);
    fs.rmSync(at('path/micromamba'));
    expect(await folderFound(machine)).toBe(first);
    expect(calls()).toHaveLength(1);
  });

  test('is filled again if its programs no longer run', async () => {
    const { machine, conda } = fakeMachine();
    conda();
    const first = await folderFound(machine);
    fs.rmSync(join(first, 'initdb'));
    expect(await folderFound(machine)).not.toBe(first);
  });

  test('keeps one server from fetches that run at the same time', async () => {
    const { machine, conda, calls, cached } = fakeMachine();
    conda();
    const folders = await Promise.all([1, 2, 3].map(() => folderFound(machine)));
    expect([calls().length, new Set(folders).size, cached().length]).toEqual([3, 1, 1]);
  });

  test.each([
    ['fails', 'exit 3', 'micromamba ended with exit code 3'],
    ['gives broken programs', 'rm "$4/bin/pg_ctl"', 'the fetched programs do not run'],
  ])('keeps nothing from a fetch that %s', async (_, last, reason) => {
    const { machine, conda, cached } = fakeMachine();
    conda('micromamba', last);
    await expect(findPostgres(machine)).rejects.toThrow(`from conda-forge: ${reason}`);
    expect(cached()).toEqual([]);
  });

  test('keeps nothing after Ctrl-C, and the tool is stopped', async () => {
    const { machine, conda, calls, cached } = fakeMachine();
    conda('micromamba', 'exec sleep 600');
    const program = announce(machine);
    await expect.poll(calls, { timeout: 30_000 }).toHaveLength(1);
    program.child.kill('SIGINT');
    // The tool shares the program's output, so this also waits for the tool to end.
    expect((await program.ended).code).toBe(130);
    expect(cached()).toEqual([]);
  });

  test('keeps nothing when its signal aborts', async () => {
    const { machine, conda, calls, cached } = fakeMachine();
    conda('micromamba', 'exec sleep 600');
    const controller = new AbortController();
    const announcing = announcePostgres(controller.signal, machine).catch((reason) => reason);
    await expect.poll(calls, { timeout: 30_000 }).toHaveLength(1);
    controller.abort('stopped');
    expect([await announcing, cached()]).toEqual(['stopped', []]);
  });

  test('does not trust what a killed fetch left, even if its programs run', async () => {
    const { machine, conda, cached } = fakeMachine();
    conda('micromamba', 'kill -KILL $PPID');
    await announce(machine).ended;
    expect(cached()).toHaveLength(1);
    const [leftover] = cached();
    conda();
    expect(await folderFound(machine)).not.toContain(leftover);
  });
});

describe.runIf(findOwner())('for root', () => {
  const owner = findOwner();

  test("programs that the server's user cannot reach are passed over, or refused if named", async () => {
    const { machine, at, server } = fakeMachine();
    const closed = server('path');
    fs.chmodSync(at('path'), 0o700);
    const open = server('usr/lib/postgresql/15/bin');
    expect(await folderFound({ ...machine, owner })).toBe(open);
    machine.env.POSTGRES_BIN = closed;
    await expect(findPostgres({ ...machine, owner })).rejects.toThrow(`the user "${owner.name}"`);
  });

  test('the cache is outside a checkout that this user cannot enter', () => {
    const { at, write } = fakeMachine();
    write('home/checkout/package.json', '');
    expect(cacheFolder(at('home/checkout'), owner)).toBe(at('home/checkout/.cache/postgres'));
    fs.chmodSync(at('home'), 0o700);
    expect(cacheFolder(at('home/checkout'), owner)).toBe('/var/cache/foundation-utils/postgres');
  });

  test('this user can run a fetched server, whatever the umask', async () => {
    const { machine, conda } = fakeMachine();
    conda();
    const umask = process.umask(0o077);
    onTestFinished(() => void process.umask(umask));
    expect(await originFound({ ...machine, owner })).toBe('fetched from conda-forge');
  });
});

describe('a program', () => {
  test('says that it is fetching, shows the progress, and names the server', async () => {
    const { machine, conda } = fakeMachine();
    conda('micromamba', 'echo Linking');
    const { code, output } = await announce(machine).ended;
    expect(code).toBe(0);
    expect(output).toMatch(
      /^Fetching PostgreSQL from conda-forge.*\nLinking\nUsing PostgreSQL 18.1, fetched from conda-forge/,
    );
  });

  test('stops with one line if there is no server', async () => {
    const { machine, write } = fakeMachine();
    write('etc/os-release', 'ID=debian\n');
    expect(await announce(machine).ended).toEqual({
      code: 1,
      output: 'PostgreSQL was not found. Install it with: sudo apt-get install postgresql',
    });
  });
});

test.each([
  ['darwin', '', 'brew install postgresql@18'],
  ['linux', 'ID=ubuntu\nID_LIKE=debian', 'sudo apt-get install postgresql'],
  ['linux', 'ID="rocky"\nID_LIKE="rhel centos fedora"', 'sudo dnf install postgresql-server'],
  ['linux', 'VERSION_ID=3.20\nID=alpine', 'sudo apk add postgresql'],
  ['linux', 'ID=unheard-of', 'set POSTGRES_BIN'],
])('with no server on %s %j, the remedy is: %s', async (platform, release, remedy) => {
  const { machine, write } = fakeMachine();
  write('etc/os-release', release);
  await expect(findPostgres({ ...machine, platform })).rejects.toThrow(remedy);
});
