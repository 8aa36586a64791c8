import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';

/** Debian keeps `ip` and `nft` off the paths of users other than root. */
const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
const newName = () => `foundation-utils-${randomBytes(4).toString('hex')}`;
const ip = (...args) => execFileSync('ip', args, { env, stdio: 'pipe' });

/** Says why this machine cannot drop packets in a network namespace, or gives `undefined` if it can. */
export function whyNoNamespace() {
  if (process.platform !== 'linux') return 'network namespaces need Linux';
  if (process.getuid() !== 0) return 'only root can make a network namespace';
  if (spawnSync('nft', ['--version'], { env }).status !== 0) return 'nftables is not installed';
  const name = newName();
  try {
    ip('netns', 'add', name);
  } catch (error) {
    return `iproute2 cannot make a network namespace: ${error.message}`;
  }
  ip('netns', 'delete', name);
  return undefined;
}

/**
 * Starts Node with `args` in a new network namespace, which has only a loopback interface of its own.
 * The namespace is deleted when the program ends, and `stop` ends the program early.
 */
export function startInNamespace(args) {
  const name = newName();
  ip('netns', 'add', name);
  try {
    ip('-netns', name, 'link', 'set', 'lo', 'up');
  } catch (error) {
    ip('netns', 'delete', name);
    throw error;
  }
  const child = spawn('ip', ['netns', 'exec', name, process.execPath, ...args], { env });
  const printed = { stdout: '', stderr: '' };
  child.stdout.on('data', (text) => (printed.stdout += text));
  child.stderr.on('data', (text) => (printed.stderr += text));
  const ended = once(child, 'close')
    .then(([code]) => ({ code, ...printed }))
    .finally(() => ip('netns', 'delete', name));
  const stop = async () => {
    child.kill();
    await ended;
  };
  return { ended, stop };
}
