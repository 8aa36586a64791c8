import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** Debian keeps servers off the path of users other than root. */
export const SERVER_ENV = { PATH: `${process.env.PATH}:/usr/sbin` };

/** A server's process and its temporary folder. Both are removed when the test ends. */
export class ServerProcess {
  readonly folder: string;
  readonly #program: string;
  readonly #readyText: string;
  #child;
  #exited;

  /** `readyText` is what `program` prints once it takes connections. */
  constructor(program: string, readyText: string) {
    this.#program = program;
    this.#readyText = readyText;
    this.folder = mkdtempSync(join(tmpdir(), `foundation-utils-${program}-`));
    onTestFinished(async () => {
      try {
        await this.stop();
      } finally {
        rmSync(this.folder, { recursive: true });
      }
    });
  }

  /** Resolves when the server takes connections, or rejects with its log if it exits first. */
  async start(args: string[]) {
    this.#child = spawn(this.#program, args, { cwd: this.folder, env: SERVER_ENV });
    this.#exited = once(this.#child, 'close');
    let log = '';
    await new Promise<void>((resolve, reject) => {
      for (const stream of [this.#child.stdout, this.#child.stderr]) {
        stream.on('data', (text) => (log += text).includes(this.#readyText) && resolve());
      }
      this.#exited.then(() => reject(new Error(`${this.#program} exited: ${log}`)), reject);
    });
  }

  /** Kills the server, so that all its connections end at the same moment. */
  async stop() {
    this.#child?.kill('SIGKILL');
    await this.#exited;
  }
}
