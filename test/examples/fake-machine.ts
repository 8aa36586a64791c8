// A made-up machine in a temporary folder, on which every program is a small shell script.

import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';

export function fakeMachine() {
  const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'machine-')));
  onTestFinished(() => fs.rmSync(root, { recursive: true, force: true }));
  fs.chmodSync(root, 0o755);
  const at = (path: string): string => join(root, path);
  const machine = { env: { PATH: at('path') }, platform: 'linux', root, cache: at('cache') };

  function write(path: string, text: string): void {
    fs.mkdirSync(dirname(at(path)), { recursive: true });
    fs.writeFileSync(at(path), text, { mode: 0o755 });
  }

  /** The script itself has the real `PATH`, so that it can call `cp` and the like. */
  function script(path: string, body: string): void {
    write(path, `#!/bin/sh\nPATH='${process.env.PATH}'\n${body}\n`);
  }

  /** Puts a tool on the `PATH`. Each call of it is recorded. */
  function tool(name: string, body: string): void {
    script(`path/${name}`, `echo "${name} $*" >> '${at('calls')}'\n${body}`);
  }

  function server(folder: string, version = '16.1'): string {
    for (const name of ['postgres', 'initdb', 'pg_ctl']) {
      script(`${folder}/${name}`, `echo '${name} (PostgreSQL) ${version}'`);
    }
    return at(folder);
  }

  /** A conda that installs a server into the `--prefix`, and then runs the shell line `last`. */
  function conda(name = 'micromamba', last = ''): void {
    server('conda-package/bin', '18.1');
    tool(name, `cp -R '${at('conda-package')}' "$4"\n${last}`);
  }

  /** An apt whose `install --simulate` prints `plan`, and whose `update` exits with `updateCode`. */
  function apt({ plan = '', updateCode = 0 } = {}): void {
    server('debs/postgresql-15.deb/usr/lib/postgresql/15/bin', '15.1');
    write('debs/postgresql-15.deb/usr/lib/postgresql/15/lib/llvmjit.so', '');
    write('debs/libpq5.deb/usr/lib/x86_64-linux-gnu/libpq.so.5', '');
    write('debs/zlib1g.deb/lib/x86_64-linux-gnu/libz.so.1', '');
    tool('apt-cache', `printf 'postgresql\\n  Depends: postgresql-15\\n'`);
    tool('dpkg', `mkdir -p "$3" && cp -R "${at('debs')}/$2/." "$3"`);
    tool(
      'apt-get',
      `case $3 in
         update) exit ${updateCode} ;;
         install) echo '${plan}' ;;
         download) shift 3; for name; do touch "$name.deb"; done ;;
       esac`,
    );
  }

  const calls = (): string[] =>
    fs.existsSync(at('calls')) ? fs.readFileSync(at('calls'), 'utf8').trim().split('\n') : [];
  const cached = (): string[] => fs.readdirSync(machine.cache);
  return { machine, at, write, script, tool, server, conda, apt, calls, cached };
}
