import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { basename } from 'node:path';

export interface ToolOptions {
  readonly cwd: string;
  readonly env: NodeJS.ProcessEnv;
  /** Kills the tool when it aborts. */
  readonly signal: AbortSignal;
}

/** Runs a tool, and shows what it prints on standard error as progress. Rejects if it fails. */
export async function runTool(tool: string, args: string[], options: ToolOptions): Promise<void> {
  await run(tool, args, options, process.stderr.fd);
}

/** Runs a tool, and gives its standard output. Rejects if it fails. */
export function readTool(tool: string, args: string[], options: ToolOptions): Promise<string> {
  return run(tool, args, options, 'pipe');
}

async function run(
  tool: string,
  args: string[],
  options: ToolOptions,
  stdout: number | 'pipe',
): Promise<string> {
  const child = spawn(tool, args, {
    ...options,
    stdio: ['ignore', stdout, 'inherit'],
    // An aborted tool must stop writing at once, because its folder is about to be deleted.
    killSignal: 'SIGKILL',
  });
  let output = '';
  child.stdout?.on('data', (text: Buffer) => (output += text.toString()));
  const [code, signal] = await once(child, 'close');
  if (code !== 0) throw new Error(`${basename(tool)} ended with ${signal ?? `exit code ${code}`}`);
  return output;
}
