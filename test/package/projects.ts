// Packs and installs the package as a user would. Everything is built in a copy, since the build
// deletes dist/ while other tests are reading it.

import { execFile } from 'node:child_process';
import { cp, mkdir, mkdtemp, readdir, readFile, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

export const manifest = JSON.parse(await readFile(join(ROOT, 'package.json'), 'utf8'));

const GENERATED = new Set(['.git', '.cache', 'node_modules', 'dist', 'coverage']);

/** Without what `npm test` or a git hook has set, which would point a child at the checkout. */
const ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(GIT_(DIR|INDEX_FILE|WORK_TREE)|npm_config_local_prefix)$/.test(name),
    ),
  ),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
  DENO_NO_UPDATE_CHECK: '1',
  DO_NOT_TRACK: '1',
  NO_COLOR: '1',
};

export interface Ran {
  readonly ok: boolean;
  readonly stdout: string;
  readonly stderr: string;
}

/** Runs a program to its end. One that is still alive after `timeout` ms is ended, and fails. */
export function attempt(cwd: string, command: string[], timeout = 300_000): Promise<Ran> {
  return new Promise((resolve) => {
    execFile(command[0]!, command.slice(1), { cwd, env: ENV, timeout }, (error, stdout, stderr) => {
      if (error?.killed) stderr += `\nStill running after ${timeout} ms`;
      else if (typeof error?.code === 'string') stderr += error.message;
      resolve({ ok: error === null, stdout, stderr });
    });
  });
}

/** Resolves to what a program printed, or rejects with it. */
export async function run(cwd: string, command: string[], timeout?: number): Promise<string> {
  const { ok, stdout, stderr } = await attempt(cwd, command, timeout);
  if (!ok) throw new Error(`${command.join(' ')} failed:\n${stdout}${stderr}`);
  return stdout.trim();
}

/** The path of one of the checkout's tools. */
export function tool(name: string): string {
  return join(ROOT, 'node_modules', '.bin', name);
}

/** A new folder outside the checkout. */
export async function scratchFolder(): Promise<{ path: string; remove: () => Promise<void> }> {
  const path = await mkdtemp(join(tmpdir(), 'foundation-utils-'));
  return { path, remove: () => rm(path, { recursive: true, force: true }) };
}

/** Copies the working files, committed or not. */
export function copyCheckout(to: string): Promise<void> {
  const filter = (path: string): boolean => path === ROOT || !GENERATED.has(basename(path));
  return cp(ROOT, to, { recursive: true, filter });
}

/** Runs `npm pack` in a new copy of the checkout, and resolves to the tarball's path. */
export async function pack(folder: string): Promise<string> {
  await copyCheckout(folder);
  await symlink(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  await run(folder, ['npm', 'pack']);
  const tarball = (await readdir(folder)).find((name) => name.endsWith('.tgz'));
  return join(folder, tarball!);
}

/** `name@range` for each, at the version that the checkout uses. */
export function devPackages(...names: string[]): string[] {
  return names.map((name) => `${name}@${manifest.devDependencies[name]}`);
}

/** Makes an empty project, installs `packages`, and adds the files of `programs`. */
export async function install(
  folder: string,
  packages: string[],
  programs: URL,
  type: 'module' | 'commonjs' = 'module',
): Promise<string> {
  await mkdir(folder);
  await writeFile(join(folder, 'package.json'), JSON.stringify({ private: true, type }));
  await run(folder, ['npm', 'install', ...packages]);
  await cp(programs, folder, { recursive: true });
  return folder;
}

/** Runs Node, and resolves to the JSON that it printed. */
export async function node(project: string, ...args: string[]): Promise<unknown> {
  return JSON.parse(await run(project, [process.execPath, ...args]));
}

/** Made for the first test that asks, so that a test run by itself waits only for what it needs. */
export function shared<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () => (made ??= make());
}
