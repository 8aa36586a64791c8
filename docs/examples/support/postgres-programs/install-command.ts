import fs from 'node:fs';
import { join } from 'node:path';
import type { Machine } from './machine.js';

const HOMEBREW = 'brew install postgresql@18';

/** The keys are the names that Linux distributions give themselves in /etc/os-release. */
const LINUX_COMMANDS = new Map([
  ['debian', 'sudo apt-get install postgresql'],
  ['fedora', 'sudo dnf install postgresql-server'],
  ['suse', 'sudo zypper install postgresql-server'],
  ['arch', 'sudo pacman -S postgresql'],
  ['alpine', 'sudo apk add postgresql'],
]);

/** The command that installs PostgreSQL on this system, if we know the system. */
export function installCommand(machine: Machine): string | undefined {
  if (machine.platform === 'darwin') return HOMEBREW;
  return distributionNames(machine)
    .map((name) => LINUX_COMMANDS.get(name))
    .find((command) => command !== undefined);
}

/** The name of the distribution, and the names of those that it derives from. */
function distributionNames(machine: Machine): string[] {
  const file = join(machine.root, 'etc/os-release');
  if (!fs.existsSync(file)) return [];
  const values = fs.readFileSync(file, 'utf8').match(/(?<=^ID=|^ID_LIKE=).*/gm) ?? [];
  return values.flatMap((value) => value.split(/["'\s]+/));
}
