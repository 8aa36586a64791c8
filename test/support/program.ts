import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { onTestFinished } from 'vitest';

/** Starts Node with `args`, on the built package. It is ended with the test if it still runs. */
export function startNode(args, env = {}) {
  const child = spawn(process.execPath, args, { env: { ...process.env, ...env } });
  onTestFinished(() => void child.kill());
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const ended = once(child, 'close').then(([code]) => ({ code, output: output.trim() }));
  const printed = async (text) => {
    while (!output.includes(text)) {
      const over = await Promise.race([once(child.stdout, 'data').then(() => false), ended]);
      if (over && !output.includes(text)) throw new Error(`Never printed "${text}": ${output}`);
    }
  };
  return { child, ended, printed };
}

export function runModule(source, flags = []) {
  return startNode([...flags, '--input-type=module', '--eval', source]).ended;
}
